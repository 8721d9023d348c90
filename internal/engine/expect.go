package engine

import (
	"hash/maphash"

	"sigmawatch/internal/prefetch"
	"sigmawatch/internal/record"
)

// A key's memory is three loads deep: its slot, its entry, and what that points to. Each gets this many
// readings' time to arrive.
const stageReadings = record.Lookahead / 3

// expected holds the hashes of the latest keys given to Expect.
type expected struct {
	hashes [8]uint64
	count  uint
}

func (q *expected) ago(calls uint) *uint64 { return &q.hashes[(q.count-calls)%uint(len(q.hashes))] }

// Expect says that key will probably be observed record.Lookahead readings from now, so that its memory
// can be on its way: waiting for that costs more than judging. It changes no result.
func (t *Table) Expect(key []byte) {
	x, q := &t.entries, &t.expected
	q.count++
	hash := maphash.Bytes(x.seed, key)
	*q.ago(0) = hash
	prefetch.Value(&x.slots[x.wrap(hash)])
	if e := x.guess(*q.ago(stageReadings)); e != nil {
		prefetch.Value(e)
	}
	if e := x.guess(*q.ago(2 * stageReadings)); e != nil {
		prefetch.Text(e.key)
		e.state.Prefetch()
		if e.windows != nil {
			prefetch.Value(e.windows)
		}
	}
}
