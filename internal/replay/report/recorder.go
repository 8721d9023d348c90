// Package report draws a replay as one HTML page that needs nothing else, not even a script.
//
// Which keys are the noisiest is known only at the end. So a Recorder keeps a few counters for each
// key and spools everything else, and the page is drawn from a second pass over the spool.
package report

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
	"sigmawatch/internal/replay"
	"sigmawatch/internal/replay/spool"
)

// Recorder collects a replay's readings and events.
type Recorder struct {
	series  []*series
	byRule  map[string]*ruleLog
	signals []string // those seen so far; entries refer to them by index
	spool   spool.Spool
	out     *bufio.Writer // its Flush reports any failure
}

type ruleLog struct {
	byKey    map[string]*series
	bySignal map[string]int64 // anomalies
}

// series is one key under one rule.
type series struct {
	Rule, Key                     string
	Readings, Anomalies, Silences int64
	Peak                          float64 // the z of the greatest magnitude
	Min, Max                      float64

	id               int
	first, last, end int64   // the times of its first and last readings, and of the latest thing to draw
	forward, back    float64 // the longest steps in time, either way
	untimed          bool    // some reading has no time
	early            []early
}

// NewRecorder returns a Recorder, which must be closed.
func NewRecorder([]config.Rule) *Recorder {
	r := &Recorder{byRule: map[string]*ruleLog{}}
	r.out = bufio.NewWriterSize(&r.spool, 1<<16)
	return r
}

// Close discards the spool.
func (r *Recorder) Close() { r.spool.Close() }

// Reading records a reading. It is replay's OnReading.
func (r *Recorder) Reading(j *replay.Judged) {
	s := r.find(j.Rule, j.Key)
	if s.Readings == 0 {
		s.Min, s.Max, s.first, s.last = j.Value, j.Value, j.Time, j.Time
	}
	step := float64(j.Time) - float64(s.last)
	s.forward, s.back, s.untimed = max(s.forward, step), max(s.back, -step), s.untimed || j.Time == record.NoTime
	s.Readings, s.Min, s.Max, s.last, s.end = s.Readings+1, min(s.Min, j.Value), max(s.Max, j.Value), j.Time, max(s.end, j.Time)
	e := entry{series: s.id, kind: kindWarming, Row: j.Row, Time: j.Time, Value: j.Value}
	if j.Band.Ready {
		e.kind, e.low, e.high = kindReading, j.Band.Low, j.Band.High
	}
	_, _ = r.out.Write(e.append(r.out.AvailableBuffer()))
	r.release(s)
}

// Event records an event, after the reading that caused it.
func (r *Recorder) Event(event *anomaly.Event) {
	s := r.find(event.Rule, []byte(event.Key))
	if !slices.Contains(r.signals, event.Signal) {
		r.signals = append(r.signals, event.Signal)
	}
	e := entry{
		series: s.id, kind: kindResolved, signal: slices.Index(r.signals, event.Signal), Row: event.Source.Offset,
		Time: event.Time, Value: event.Value, Observed: event.Observed, Expected: event.Expected, Z: event.Z,
	}
	switch event.Type {
	case anomaly.TypeSilence:
		e.kind, s.Silences, s.end = kindSilence, s.Silences+1, max(s.end, event.Time)
	case anomaly.TypeAnomaly:
		if e.kind = kindWarning; event.Severity == anomaly.SeverityCritical {
			e.kind = kindCritical
		}
		if s.Anomalies++; math.Abs(event.Z) > math.Abs(s.Peak) {
			s.Peak = event.Z
		}
		r.byRule[event.Rule].bySignal[event.Signal]++
	}
	if s.awaits(event.Window) {
		s.early = append(s.early, early{e, event.Window.Start})
		return
	}
	_, _ = r.out.Write(e.append(r.out.AvailableBuffer()))
}

func (r *Recorder) find(rule string, key []byte) *series {
	log := r.byRule[rule]
	if log == nil {
		log = &ruleLog{byKey: map[string]*series{}, bySignal: map[string]int64{}}
		r.byRule[rule] = log
	}
	s := log.byKey[string(key)]
	if s == nil {
		s = &series{Rule: rule, Key: string(key), id: len(r.series), end: record.NoTime}
		log.byKey[s.Key], r.series = s, append(r.series, s)
	}
	return s
}

// readBack hands each spooled entry to the chart of its series, if that has one.
func (r *Recorder) readBack(charts map[int]*chart) error {
	if err := r.out.Flush(); err != nil {
		return err
	}
	in := bufio.NewReaderSize(&r.spool, 1<<16)
	var packed [entryBytes]byte
	for {
		if _, err := io.ReadFull(in, packed[:]); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		e := unpack(&packed)
		if c := charts[e.series]; c != nil && e.kind <= kindReading {
			c.addReading(e)
		} else if c != nil {
			c.addEvent(e, r.signals[e.signal])
		}
	}
}

type kind uint8

// Readings come first, and events in rising order of gravity.
const (
	kindWarming kind = iota // a reading without a band
	kindReading
	kindResolved
	kindSilence
	kindWarning
	kindCritical
)

// entry is a reading or an event in the spool.
type entry struct {
	series, signal int
	kind           kind
	Row, Time      int64
	Value          float64

	low, high             float64 // of a reading
	Observed, Expected, Z float64 // of an event
}

const entryBytes = 7 * 8

//nolint:gosec // the numbers only pass through uint64
func (e *entry) append(dst []byte) []byte {
	a, b := e.low, e.high
	if e.kind > kindReading {
		a, b = e.Observed, e.Expected
	}
	for _, word := range [...]uint64{
		uint64(e.series)<<16 | uint64(e.signal)<<8 | uint64(e.kind), uint64(e.Row), uint64(e.Time),
		math.Float64bits(e.Value), math.Float64bits(a), math.Float64bits(b), math.Float64bits(e.Z),
	} {
		dst = binary.LittleEndian.AppendUint64(dst, word)
	}
	return dst
}

//nolint:gosec // as in append
func unpack(packed *[entryBytes]byte) entry {
	word := func(i int) uint64 { return binary.LittleEndian.Uint64(packed[8*i:]) }
	a, b := math.Float64frombits(word(4)), math.Float64frombits(word(5))
	return entry{
		series: int(word(0) >> 16), signal: int(packed[1]), kind: kind(packed[0]), Row: int64(word(1)), Time: int64(word(2)),
		Value: math.Float64frombits(word(3)), low: a, high: b, Observed: a, Expected: b, Z: math.Float64frombits(word(6)),
	}
}
