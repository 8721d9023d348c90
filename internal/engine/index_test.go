package engine

import (
	"math/rand/v2"
	"strconv"
	"testing"
)

// Few keys keep the index small, so that runs of slots often wrap around its end.
func TestTheIndexAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, keys := range []int{6, 12, 100} {
		x, want := newIndex(), map[string]*entry{}
		for range 20_000 {
			key := strconv.Itoa(random.IntN(keys))
			switch e := x.find([]byte(key)); {
			case e != want[key]:
				t.Fatalf("key %s of %d: found %v, want %v", key, keys, e, want[key])
			case e == nil:
				want[key] = &entry{key: key}
				x.add(want[key])
			case random.IntN(3) == 0:
				x.remove(e)
				delete(want, key)
			}
		}
		yielded := 0
		for range x.all {
			yielded++
		}
		if yielded != len(want) || x.count != len(want) {
			t.Errorf("%d entries yielded and %d counted, want %d", yielded, x.count, len(want))
		}
	}
}

func TestKeysWithOneHashStayApart(t *testing.T) {
	x, a := newIndex(), &entry{key: "a"}
	x.add(a)
	a.key = "b" // as if b had the hash of a
	if x.find([]byte("a")) != nil {
		t.Error("a key was found by its hash alone")
	}
}
