-- Takes a partition over, unless it was written since the caller read it.
-- KEYS: meta, then the state hashes.
-- ARGV: the owner and the sequence that were read, the new owner and sequence, then meta's fields and values.
local held = redis.call('HMGET', KEYS[1], 'owner', 'sequence')
if held[1] == ARGV[3] and held[2] == ARGV[4] then
  return 'ok' -- this very claim, sent again after its reply was lost
end
if (held[1] or '') ~= ARGV[1] or (held[2] or '0') ~= ARGV[2] then
  return 'fenced'
end
-- HSET comes first: out of memory, Redis refuses it, and nothing has changed.
redis.call('HSET', KEYS[1], unpack(ARGV, 5))
if not held[1] then
  -- States that outlived their meta: nothing says what they measure or which log they came from.
  for i = 2, #KEYS do
    redis.call('UNLINK', KEYS[i])
  end
end
return 'ok'
