//go:build real

package state

import (
	"strings"
	"testing"
)

func TestAFullRedisRefusesAnImportAndAllowsAReset(t *testing.T) {
	w := filled(t)
	export, before := w.export(), w.dump()
	must(t, w.redis.ConfigSet(t.Context(), "maxmemory", "1").Err())
	expectError(t, w.load(export), "nothing was changed", "out of memory")
	w.expectDump(before)

	_, err := w.ResetRule(t.Context(), w, "heat")
	must(t, err)
	w.expectDump(without(before, ":heat"))
}

func TestAnACLThatRefusesPartOfAnImportLosesNothing(t *testing.T) {
	export := filled(t).export()
	for _, command := range []string{"rename", "unlink", "hset"} {
		w := newWorld(t)
		w.learn(0, "heat", readings{"old": {1}})
		before := w.dump()
		must(t, w.redis.Do(t.Context(), "ACL", "SETUSER", "default", "-"+command).Err())
		expectError(t, w.load(export), "ACL")
		w.expectDump(before)
	}
}

func TestReadingNeedsNoRightToWrite(t *testing.T) {
	w := filled(t)
	must(t, w.redis.Do(t.Context(), "ACL", "SETUSER", "default", "-@all", "+scan", "+hscan", "+hmget", "+hgetall", "+hlen").Err())
	expectText(t, w.show("", "spread"), "n 5")
	must(t, w.List(t.Context(), Query{}, new(listed)))
	expect(t, "keys exported", strings.Count(w.export(), `"state"`), 7)
}
