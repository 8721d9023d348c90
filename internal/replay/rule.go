package replay

import (
	"bytes"
	"errors"
	"fmt"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/record"
	"sigmawatch/internal/replay/scan"
)

// place is where in the file a row stands.
type place struct {
	row  int64 // among the rows of data, from 0
	line int
}

// ruleRun is one rule on its way through the file.
type ruleRun struct {
	Tally
	session   *session
	extractor extractor
	clock     *clock // nil unless the rule has silence or ttl
	events    []anomaly.Event
	judged    Judged
	garbled   int // readings whose key is in an unknown code page
	sawSpaces bool
}

func (s *session) addRun(rule *config.Rule, extractor extractor) {
	table := engine.NewTable(engine.NewRule(rule))
	table.Partition = record.Partition{Topic: rule.Topic}
	run := &ruleRun{Tally: Tally{Rule: rule, table: table}, session: s, extractor: extractor}
	if table.Rule.Timed() {
		run.clock = &clock{run: run, period: table.Rule.Period(), now: record.NoTime}
	}
	s.runs = append(s.runs, run)
}

// take handles the source's current row, for which Next returned err.
func (r *ruleRun) take(at place, err error) error {
	var readings []record.Reading
	if err == nil {
		readings, err = r.extractor.Readings()
	}
	if err != nil {
		rejection, ok := errors.AsType[*record.Rejection](err)
		if !ok {
			return err
		}
		r.reject(at.line, rejection)
	} else if len(readings) == 0 {
		r.Filtered++
	}
	if r.clock != nil {
		return r.clock.hold(at, readings)
	}
	for i := range readings {
		if err := r.observe(at, i, &readings[i], 0); err != nil {
			return err
		}
	}
	return nil
}

// finish is for the end of the file.
func (r *ruleRun) finish() error {
	if r.clock == nil {
		return nil
	}
	return r.clock.finish()
}

func (r *ruleRun) observe(at place, index int, reading *record.Reading, now int64) error {
	var before int64
	r.judged.Band = anomaly.Band{}
	if r.session.OnReading != nil {
		if state := r.table.Get(string(reading.Key)); state != nil {
			before, r.judged.Band = state.N, r.table.Rule.Judge.BandFor(state, reading)
		}
	}
	origin := record.Origin{Partition: r.table.Partition, Offset: at.row, Index: int32(index)} //nolint:gosec // a record's size bounds it
	events, outcome, rejection := r.table.Observe(reading, origin.Position(), &origin, now, r.events[:0])
	if rejection != nil {
		r.reject(at.line, rejection)
		return nil
	} else if outcome == engine.Refused {
		r.Refused++
		return nil
	}
	if err := r.vetKey(reading.Key, at.line, outcome == engine.Created); err != nil {
		return err
	}
	r.Readings++
	if r.session.OnReading != nil {
		// Under diff and rate, a reading may give nothing to learn.
		if state := r.table.Get(string(reading.Key)); state.N > before {
			r.judged = Judged{Rule: r.Rule.Name, Key: reading.Key, Time: reading.Time, Row: at.row, Value: state.Last, Band: r.judged.Band}
			r.session.OnReading(&r.judged)
		}
	}
	r.emit(events)
	return nil
}

// vetKey speaks up about a key that is probably not what its writer meant.
func (r *ruleRun) vetKey(key []byte, line int, isNew bool) error {
	if r.session.text.Garbled(key) {
		if r.garbled++; r.garbled > 1 { // a single one may be damage, and the file's note covers it
			return fmt.Errorf("line %d: the key %.60q is not UTF-8 or Windows-1252 text; name the file's code page, as in --encoding windows-1251", line, key)
		}
	}
	if isNew && !r.sawSpaces && (len(scan.Trim(key)) < len(key) || bytes.ContainsRune(key, '\u00a0')) {
		r.sawSpaces = true
		r.session.note("line %d: the key %.60q has spaces that are hard to see; as in the daemon, they make it a key of its own", line, key)
	}
	return nil
}

// sweep looks for keys that have fallen silent or expired by now.
func (r *ruleRun) sweep(now int64) {
	events, expired := r.table.Sweep(now, r.events[:0])
	r.Expired += int64(expired)
	r.emit(events)
}

func (r *ruleRun) emit(events []anomaly.Event) {
	r.events = events
	for i := range events {
		switch events[i].Type {
		case anomaly.TypeAnomaly:
			r.Anomalies++
		case anomaly.TypeSilence:
			r.Silences++
		}
		r.session.OnEvent(&events[i])
	}
}
