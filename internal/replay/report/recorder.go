// Package report draws a replay as one HTML page that needs nothing else, not even a script.
//
// Which keys are the noisiest is known only at the end. So a Recorder keeps a few counters for each
// key and spools everything else, and the page is drawn from a second pass over the spool.
package report

import (
	"bufio"
	"errors"
	"io"
	"math"
	"slices"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/record"
	"sigmawatch/internal/replay"
	"sigmawatch/internal/replay/spool"
)

// Recorder collects a replay's readings and events.
type Recorder struct {
	series []*series
	byRule map[string]*ruleLog
	words  []string // the signals and reasons seen so far; entries refer to them by index
	spool  spool.Spool
	out    *bufio.Writer // its Flush reports any failure
}

// rule is a rule as it was written, and as it judges.
type rule struct {
	*config.Rule
	engine *engine.Rule
}

func newRule(r *config.Rule) *rule { return &rule{r, engine.NewRule(r.Settings())} }

type ruleLog struct {
	rule  *rule
	byKey map[string]*series
}

// series is one key under one rule.
type series struct {
	Rule, Key                     string
	Partition                     int32
	Spread                        bool // other partitions have the key too, each with a series of its own
	Readings, Anomalies, Silences int64
	Peak                          float64 // the z of the greatest magnitude among its anomalies
	Min, Max                      float64

	id               int
	rule             *rule
	labels           record.Labels // the latest
	sibling          *series       // the key in another partition
	first, last, end int64         // the times of its first and last readings, and of the latest thing to draw
	forward, back    float64       // the longest steps in time, either way
	untimed          bool          // some reading has no time
	early            []entry       // about windows that are still open. Each is drawn with its window, and so waits for it
}

// NewRecorder returns a Recorder, which must be closed.
func NewRecorder(rules []config.Rule) *Recorder {
	r := &Recorder{byRule: map[string]*ruleLog{}}
	for i := range rules {
		r.byRule[rules[i].Name] = &ruleLog{rule: newRule(&rules[i]), byKey: map[string]*series{}}
	}
	r.out = bufio.NewWriterSize(&r.spool, 1<<16)
	return r
}

// Close discards the spool.
func (r *Recorder) Close() { r.spool.Close() }

// Reading records a reading. It is replay's OnReading.
func (r *Recorder) Reading(j *replay.Judged) {
	s := r.find(j.Rule, j.Key, j.Partition)
	s.labels = j.Labels
	e := entry{series: s.id, kind: kindWarming, Row: j.Row, Time: j.Time, Value: j.Value}
	if j.Band.Ready {
		e.kind, e.low, e.high = kindReading, j.Band.Low, j.Band.High
	}
	r.addReading(s, &e)
}

func (r *Recorder) addReading(s *series, e *entry) {
	if s.Readings == 0 {
		s.Min, s.Max, s.first, s.last = e.Value, e.Value, e.Time, e.Time
	}
	step := float64(e.Time) - float64(s.last)
	s.forward, s.back, s.untimed = max(s.forward, step), max(s.back, -step), s.untimed || e.Time == record.NoTime
	s.Readings, s.Min, s.Max, s.last, s.end = s.Readings+1, min(s.Min, e.Value), max(s.Max, e.Value), e.Time, max(s.end, e.Time)
	r.write(e)
	r.release(s)
}

// Event records an event, after the reading that caused it.
func (r *Recorder) Event(event *anomaly.Event) {
	s := r.find(event.Rule, []byte(event.Key), event.Source.Partition)
	e := entry{
		series: s.id, kind: kindResolved, Partition: event.Source.Partition, Row: event.Source.Offset, Time: event.Time,
		Value: event.Value, Observed: event.Observed, Expected: event.Expected, Z: event.Z,
		signal: r.word(event.Signal), reason: r.word(event.Reason), critical: event.Severity == anomaly.SeverityCritical,
	}
	if s.labels = event.Labels; event.Window != nil {
		e.window = *event.Window
	}
	switch event.Type {
	case anomaly.TypeSilence:
		e.kind, s.Silences, s.end = kindSilence, s.Silences+1, max(s.end, event.Time)
	case anomaly.TypeAnomaly:
		if e.kind = kindWarning; e.critical {
			e.kind = kindCritical
		}
		if s.Anomalies++; math.Abs(event.Z) > math.Abs(s.Peak) {
			s.Peak = event.Z
		}
	}
	if s.awaits(event.Window) {
		s.early = append(s.early, e)
		return
	}
	r.write(&e)
}

func (r *Recorder) write(e *entry) { _, _ = r.out.Write(e.append(r.out.AvailableBuffer())) }

func (r *Recorder) word(text string) uint8 {
	if !slices.Contains(r.words, text) {
		r.words = append(r.words, text)
	}
	return uint8(slices.Index(r.words, text)) //nolint:gosec // there are some twenty signals and reasons
}

func (r *Recorder) find(rule string, key []byte, partition int32) *series {
	log := r.byRule[rule]
	if log.rule.Repartition {
		partition = 0
	}
	first := log.byKey[string(key)]
	for s := first; s != nil; s = s.sibling {
		if s.Partition == partition {
			return s
		}
	}
	s := &series{Rule: rule, Key: string(key), Partition: partition, id: len(r.series), rule: log.rule, end: record.NoTime, sibling: first}
	if first != nil {
		s.Spread, first.Spread = true, true
	}
	log.byKey[s.Key], r.series = s, append(r.series, s)
	return s
}

// readBack hands each spooled entry to the chart of its series, if that has one.
func (r *Recorder) readBack(charts map[int]*chart) error {
	if err := r.out.Flush(); err != nil {
		return err
	}
	in := bufio.NewReaderSize(&r.spool, 1<<16)
	var packed [8 * eventWords]byte
	for {
		e, err := readEntry(in, &packed)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if c := charts[e.series]; c != nil && e.kind <= kindReading {
			c.addReading(e)
		} else if c != nil {
			c.addEvent(e, r.words[e.signal], r.words[e.reason])
		}
	}
}
