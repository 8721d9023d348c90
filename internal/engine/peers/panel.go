package peers

import (
	"sigmawatch/internal/packed"
	"sigmawatch/internal/window"
)

const seats = 128

// Panel gives the results of a fair sample of the keys' windows. It tallies them anew, since a key that is
// restored skips records, and would then close no windows for the peers to learn from.
//
// In each window a seat goes to the key that draws the lowest lot. A key that takes a seat does so with its
// first reading, so its result is whole, and a busy key is no likelier to hold one than a quiet key.
type Panel struct{ seats [seats]seat }

type seat struct {
	key   uint64
	index int64
	tally window.Tally
}

func lot(key uint64, index int64) uint64 { return window.Mix(key + uint64(index)) }

// Add takes a reading in the window with that index. It may end an earlier window, whose key and result it returns.
func (p *Panel) Add(of window.Aggregate, key uint64, index int64, value float64) (holder uint64, result float64, ended bool) {
	s := &p.seats[key%seats]
	switch {
	case s.tally.N == 0:
	case index > s.index:
		holder, result, ended = s.key, s.tally.Result(of), true
	case index == s.index && key == s.key:
		s.tally.Add(of, value)
		return 0, 0, false
	case index == s.index && lot(key, index) > lot(s.key, index), index == s.index-1:
		return 0, 0, false
	}
	// A reading from far earlier takes the seat too, or one wrong date would hold it for good.
	*s = seat{key: key, index: index}
	s.tally.Add(of, value)
	return holder, result, ended
}

// Fields writes or reads the panel.
func (p *Panel) Fields(c *packed.Codec) {
	for i := range p.seats {
		s := &p.seats[i]
		taken := s.tally.N > 0
		if c.Flag(&taken); taken {
			c.Word(&s.key)
			c.Ints(&s.index)
			s.tally.Fields(c)
		}
	}
}
