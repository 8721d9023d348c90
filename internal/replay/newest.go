package replay

import (
	"bytes"

	"sigmawatch/internal/record"
	"sigmawatch/internal/replay/timesort"
)

const (
	// A file's direction is told from this many steps in time within keys, or from this many readings.
	tellingSteps    = 100
	tellingReadings = 20_000
	// backToForth is how many steps back it takes for each step forth, for a file to be newest first.
	backToForth = 4
)

// newestFirst is the stage that finds out whether a file runs backwards in time, and if so sorts it.
type newestFirst struct {
	run  *ruleRun
	next stage

	// While the direction is open.
	start         []timesort.Item
	previous      map[string]timesort.Item // by key
	inKeys, inAll steps

	told   bool
	sorter *timesort.Sorter // nil unless it is newest first
}

type steps struct{ back, forth int }

// add passes over the order within a row, which the daemon would keep.
func (s *steps) add(from, to *timesort.Item) {
	switch {
	case from.Row == to.Row:
	case to.Time < from.Time:
		s.back++
	case to.Time > from.Time:
		s.forth++
	}
}

func (n *newestFirst) hold(at place, readings []record.Reading) error {
	if n.told && n.sorter == nil {
		return n.next.hold(at, readings)
	}
	timed := true
	for i, reading := range readings {
		item := timesort.Item{Reading: reading, Row: at.Offset, Index: int32(i), Line: at.line} //nolint:gosec // a record's size bounds it
		if timed = timed && reading.Time != record.NoTime; !n.told {
			n.watch(item)
		} else if err := n.sorter.Add(&item); err != nil {
			return err
		}
	}
	if !n.told && (!timed || n.inKeys.back+n.inKeys.forth >= tellingSteps || len(n.start) >= tellingReadings) {
		return n.tell(timed)
	}
	return nil
}

func (n *newestFirst) watch(item timesort.Item) {
	item.Key = bytes.Clone(item.Key)
	if n.previous == nil {
		n.previous = map[string]timesort.Item{}
	} else {
		n.inAll.add(&n.start[len(n.start)-1], &item)
	}
	if previous, known := n.previous[string(item.Key)]; known {
		n.inKeys.add(&previous, &item)
	}
	n.start, n.previous[string(item.Key)] = append(n.start, item), item
}

func (n *newestFirst) tell(timed bool) error {
	evidence, start, deliver := n.inKeys, n.start, n.pass
	if evidence == (steps{}) && len(start) >= tellingReadings { // so many keys that none has come twice
		evidence = n.inAll
	}
	n.told, n.start, n.previous = true, nil, nil
	if timed && evidence.back > backToForth*evidence.forth {
		n.run.session.noteOnce("the rows run newest first, and are judged in order of time")
		n.run.Rule.Repartition, n.run.engine.Repartition = true, true // which is how the engine takes readings out of the order of their offsets
		n.sorter = new(timesort.Sorter)
		deliver = n.sorter.Add
	}
	for i := range start {
		if err := deliver(&start[i]); err != nil {
			return err
		}
	}
	return nil
}

func (n *newestFirst) pass(item *timesort.Item) error {
	at := place{Position: record.Position{Offset: item.Row, Index: item.Index}, line: item.Line, arrived: record.NoTime}
	return n.next.hold(at, []record.Reading{item.Reading})
}

func (n *newestFirst) finish() (err error) {
	if !n.told {
		err = n.tell(true)
	}
	if n.sorter != nil {
		defer n.sorter.Close()
	}
	if n.sorter != nil && err == nil {
		err = n.sorter.Drain(n.pass)
	}
	if err != nil {
		return err
	}
	return n.next.finish()
}
