-- Replaces a partition's meta and some of its hashes at once, unless it was written since the caller read it.
-- KEYS: meta, a name that is never used, the hashes to remove, then pairs of a staged hash and the name that it takes.
-- ARGV: the owner and the sequence that were read, the new owner, the number of pairs, the size of
-- each staged hash, then meta's fields and values.
local held = redis.call('HMGET', KEYS[1], 'owner', 'sequence')
if held[1] == ARGV[3] then
  return 'ok' -- this very change, sent again after its reply was lost
end
if (held[1] or '') ~= ARGV[1] or (held[2] or '0') ~= ARGV[2] then
  return 'fenced'
end
local count = tonumber(ARGV[4])
local removed = #KEYS - 2 * count
local function staged(i) return KEYS[removed + 2 * i - 1] end
for i = 1, count do
  if redis.call('HLEN', staged(i)) ~= tonumber(ARGV[4 + i]) then
    return 'lost'
  end
end

-- Scripts do not roll back, so each command that an ACL might refuse is first tried where it does no
-- harm. And after a first write Redis lets a script finish when out of memory, which a reset may be there to cure.
redis.call('UNLINK', KEYS[2])
if count > 0 then
  redis.call('RENAME', staged(1), staged(1))
end
redis.call('HSET', KEYS[1], unpack(ARGV, 5 + count))

redis.call('UNLINK', unpack(KEYS, 1, removed))
redis.call('HSET', KEYS[1], unpack(ARGV, 5 + count))
for i = 1, count do
  redis.call('RENAME', staged(i), KEYS[removed + 2 * i])
end
return 'ok'
