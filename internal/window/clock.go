package window

import (
	"slices"

	"sigmawatch/internal/packed"
)

// witnesses is how many keys are asked for the time.
const witnesses = 15

// Clock is a partition's event time, its watermark. It follows from the keys and times of records alone.
//
// It is the median of the latest times of the last few keys to report, so that it takes most of them to
// move it. Where most have stopped, the median stands still, and the clock runs on from it for as long as one
// key's own time is seen to pass. It may go back: a wrong date leaves nothing behind.
type Clock struct {
	keys  []witness
	times []Millis // the keys' latest, sorted
	votes int64
	high  Millis // the furthest that it has been
	ran   Millis // the time that has passed since the median last changed
}

type witness struct {
	key    uint64
	latest Millis
	sure   Millis // the earlier of its last two times, which one wrong date cannot move
	heard  int64  // the number of its last vote

	// These begin anew when the median changes.
	readings int64
	pace     Millis // the longest step of sure to be taken for time passing, if that is beyond patience
	ran      Millis
}

// Vote takes the key and time of a record. It reports whether the clock has leapt, which need not mean that
// time has passed: the first keys to report may have been slow, or the latest may all be wrong.
func (c *Clock) Vote(g *Grid, key uint64, at Millis) (leapt bool) {
	if c.votes == 0 {
		c.high = at
	}
	known, usual := len(c.keys), g.leap
	if c.vote(g, key, at); len(c.keys) > known {
		usual = g.patience
	}
	leapt, c.high = c.ran == 0 && c.Passed() > c.high+usual, max(c.high, c.Passed())
	return leapt
}

func (c *Clock) vote(g *Grid, key uint64, at Millis) {
	median := c.median()
	w := c.seat(key, at)
	c.votes++
	w.heard = c.votes
	c.replace(w.latest, at)
	step := min(w.latest, at) - w.sure
	if w.sure, w.latest = w.sure+step, at; c.median() != median {
		c.restart(w, median+c.ran)
		return
	}
	if w.readings++; w.readings > 2 {
		limit := max(g.patience, w.pace)
		w.ran += max(-g.patience, min(step, limit))
		w.pace = min(step, 2*limit)
		// A key that is sending its backlog shows no time passing.
		c.ran = max(c.ran, min(w.ran, w.sure-median))
	}
}

// seat finds the key among the witnesses, or gives it the place of the one heard longest ago.
func (c *Clock) seat(key uint64, at Millis) *witness {
	stalest := 0
	for i := range c.keys {
		if c.keys[i].key == key {
			return &c.keys[i]
		}
		if c.keys[i].heard < c.keys[stalest].heard {
			stalest = i
		}
	}
	if len(c.keys) < witnesses {
		stalest, c.keys = len(c.keys), append(c.keys, witness{})
		i, _ := slices.BinarySearch(c.times, at)
		c.times = slices.Insert(c.times, i, at)
	} else {
		c.replace(c.keys[stalest].latest, at)
	}
	c.keys[stalest] = witness{key: key, latest: at}
	return &c.keys[stalest]
}

func (c *Clock) replace(old, at Millis) {
	if old == at {
		return
	}
	times := c.times
	i := slices.Index(times, old)
	for ; i+1 < len(times) && times[i+1] < at; i++ {
		times[i] = times[i+1]
	}
	for ; i > 0 && times[i-1] > at; i-- {
		times[i] = times[i-1]
	}
	times[i] = at
}

// restart follows a change of the median. The keys that were silent while the clock ran on are moved up
// to the time that had passed, or they would pull it back.
func (c *Clock) restart(voter *witness, passed Millis) {
	for i := range c.keys {
		w := &c.keys[i]
		if c.ran > 0 && w != voter && w.readings == 0 && w.latest < passed {
			c.replace(w.latest, passed)
			w.latest = passed
		}
		w.readings, w.pace, w.ran = 0, 0, 0
	}
	c.ran = 0
}

func (c *Clock) median() Millis {
	if len(c.times) == 0 {
		return Never
	} else if len(c.times) == 1 {
		return c.keys[0].sure
	}
	return c.times[(len(c.times)-1)/2]
}

// Passed is a time that has surely come, or Never.
func (c *Clock) Passed() Millis { return c.median() + c.ran }

// Present is a guess at the time that errs the other way. A key's lag is measured against this, so that
// the errors of both make its windows close later, and not sooner.
func (c *Clock) Present() Millis {
	if len(c.times) < 2 {
		return c.Passed()
	}
	return max(c.times[(len(c.times)-1)*3/4], c.Passed())
}

func (c *Clock) fields(codec *packed.Codec) {
	codec.Ints(&c.votes, &c.high, &c.ran)
	packed.Length(codec, &c.keys, witnesses)
	for i := range c.keys {
		w := &c.keys[i]
		codec.Word(&w.key)
		packed.Within(codec, &w.latest, Never, Forever)
		codec.Ints(&w.heard, &w.readings, &w.sure, &w.pace, &w.ran)
		if codec.Reading {
			c.times = append(c.times, w.latest)
		}
	}
	slices.Sort(c.times)
}
