package engine

import (
	"errors"
	"fmt"
	"math"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/engine/peers"
	"sigmawatch/internal/packed"
	"sigmawatch/internal/record"
	"sigmawatch/internal/window"
)

// shared is what spans a table's keys. Keys are saved at different offsets, and skip the records that they have
// absorbed. So this is fed by every reading, takes nothing from any key, and is saved with the partition's offset.
type shared struct {
	clocks *window.Inputs // under a window
	leap   leap
	sample *peers.Sample // under peers
	panel  *peers.Panel  // under both

	closer closer
}

// leap is where the partition's clock last leapt, and to what time. Keys that were heard before count as away only since then.
type leap struct {
	at record.Position
	to window.Millis
}

// newShared is nil for a rule with neither a window nor peers.
func newShared(r *Rule) *shared {
	if r.grid == nil && !r.Peers {
		return nil
	}
	s := &shared{leap: leap{to: window.Never}}
	if r.grid != nil {
		s.clocks, s.closer = new(window.Inputs), newCloser(r.grid)
	}
	if r.Peers {
		s.sample = new(peers.Sample)
	}
	if r.Peers && r.grid != nil {
		s.panel = new(peers.Panel)
	}
	return s
}

// Vet is the rejection that a table would give a reading whatever its key's state, or nil.
func (r *Rule) Vet(reading *record.Reading) *record.Rejection {
	switch {
	case r.grid == nil:
		return r.Judge.Vet(reading)
	case reading.Time == record.NoTime:
		return record.Reject(record.BadTime, "a window needs the time of each reading, and this has none; set the rule's `time`")
	}
	return r.Judge.VetRange(reading) // the transform is for the window's result
}

// observeShared is Observe for a rule with a window or peers.
func (t *Table) observeShared(r *record.Reading, at record.Position, from *record.Origin, now int64, events []anomaly.Event) ([]anomaly.Event, Outcome, *record.Rejection) {
	if rejection := t.Rule.Vet(r); rejection != nil {
		return events, Rejected, rejection
	}
	hash := window.Hash(r.Key)
	if t.Rule.grid != nil {
		events = t.advance(hash, window.FromNanos(r.Time), at, from, events)
	}
	events, outcome, rejection := t.observe(r, at, from, now, events)
	if t.Rule.Peers {
		t.teachPeers(hash, r)
	}
	return events, outcome, rejection
}

func (t *Table) teachPeers(key uint64, r *record.Reading) {
	value, known := r.Value, true
	if grid := t.Rule.grid; grid != nil {
		key, value, known = t.shared.panel.Add(grid.Of, key, grid.Index(window.FromNanos(r.Time)), value)
	}
	if !known {
		return
	}
	if x, usable := t.Rule.Judge.ForPeers(value); usable {
		t.shared.sample.Add(key, x)
	}
}

func (s *shared) peers() anomaly.Peers {
	if s.sample == nil {
		return anomaly.Peers{}
	}
	return anomaly.Peers(s.sample.Norm())
}

// Shared is what must be saved with the offset that the table has reached. It is nil for most rules.
func (t *Table) Shared() []byte {
	if t.shared == nil {
		return nil
	}
	var c packed.Codec
	t.shared.fields(&c)
	return c.Data
}

// RestoreShared takes what Shared returned, before any reading. Peers may have been turned on or off since.
func (t *Table) RestoreShared(stored []byte) error {
	if t.shared == nil || len(stored) == 0 {
		return nil
	}
	var parsed shared
	c := packed.Codec{Data: stored, Reading: true}
	if parsed.fields(&c); c.Err == nil && len(c.Data) > 0 {
		c.Err = errors.New("is too long")
	}
	if c.Err != nil {
		return fmt.Errorf("what its keys share %w", c.Err)
	}
	t.shared.leap = parsed.leap
	adopt(t.shared.clocks, parsed.clocks)
	adopt(t.shared.sample, parsed.sample)
	adopt(t.shared.panel, parsed.panel)
	return nil
}

func adopt[T any](wanted, stored *T) {
	if wanted != nil && stored != nil {
		*wanted = *stored
	}
}

func (s *shared) fields(c *packed.Codec) {
	if present(c, &s.clocks) {
		s.clocks.Fields(c)
		packed.Within(c, &s.leap.at.Epoch, 0, math.MaxInt32)
		c.Ints(&s.leap.at.Offset, &s.leap.to)
	}
	if present(c, &s.sample) {
		s.sample.Fields(c)
	}
	if present(c, &s.panel) {
		s.panel.Fields(c)
	}
}

// present writes or reads whether a part is there. A reader makes it.
func present[T any](c *packed.Codec, part **T) bool {
	there := *part != nil
	if c.Flag(&there); there && c.Reading {
		*part = new(T)
	}
	return there
}
