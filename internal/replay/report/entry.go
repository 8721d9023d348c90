package report

import (
	"encoding/binary"
	"io"
	"math"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/record"
)

type kind uint8

// Readings come first, and events in rising order of gravity.
const (
	kindWarming kind = iota // a reading without a band
	kindPartial             // a window that never closed
	kindReading
	kindResolved
	kindSilence
	kindWarning
	kindCritical
)

// entry is a reading or an event in the spool.
type entry struct {
	series    int
	kind      kind
	Row, Time int64
	Value     float64

	low, high float64 // of a reading

	// Of an event.
	Observed, Expected, Z float64
	Partition             int32
	signal, reason        uint8 // among the Recorder's words
	critical              bool
	window                anomaly.Span // zero without one
}

const readingWords, eventWords = 6, 10

//nolint:gosec // the numbers only pass through uint64
func (e *entry) append(dst []byte) []byte {
	words := [eventWords]uint64{
		uint64(e.series)<<8 | uint64(e.kind), uint64(e.Row), uint64(e.Time), math.Float64bits(e.Value), math.Float64bits(e.low), math.Float64bits(e.high),
		math.Float64bits(e.Z), uint64(e.window.Start), uint64(e.window.End), uint64(e.Partition)<<32 | uint64(e.signal)<<16 | uint64(e.reason)<<8,
	}
	length := readingWords
	if e.kind > kindReading {
		length, words[4], words[5] = eventWords, math.Float64bits(e.Observed), math.Float64bits(e.Expected)
	}
	if e.critical {
		words[9] |= 1
	}
	for _, word := range words[:length] {
		dst = binary.LittleEndian.AppendUint64(dst, word)
	}
	return dst
}

//nolint:gosec // as in append
func readEntry(in io.Reader, packed *[8 * eventWords]byte) (e entry, err error) {
	if _, err := io.ReadFull(in, packed[:8*readingWords]); err != nil {
		return e, err
	}
	word := func(i int) uint64 { return binary.LittleEndian.Uint64(packed[8*i:]) }
	float := func(i int) float64 { return math.Float64frombits(word(i)) }
	e = entry{series: int(word(0) >> 8), kind: kind(word(0)), Row: int64(word(1)), Time: int64(word(2)), Value: float(3)}
	if e.kind <= kindReading {
		e.low, e.high = float(4), float(5)
		return e, nil
	}
	_, err = io.ReadFull(in, packed[8*readingWords:])
	e.Observed, e.Expected, e.Z, e.window = float(4), float(5), float(6), anomaly.Span{Start: int64(word(7)), End: int64(word(8))}
	e.Partition, e.signal, e.reason, e.critical = int32(word(9)>>32), uint8(word(9)>>16), uint8(word(9)>>8), word(9)&1 != 0
	return e, err
}

// Class is the event's look on the page, and the word for it.
func (e *entry) Class() string {
	return map[kind]string{kindSilence: anomaly.TypeSilence, kindWarning: anomaly.SeverityWarning, kindCritical: anomaly.SeverityCritical}[e.kind]
}

// When is the entry's time, or else its offset.
func (e *entry) When() string {
	if e.Time == record.NoTime {
		return "offset " + count(e.Row)
	}
	return formatTime(e.Time, "2006-01-02 15:04:05.999")
}

// Window is the span that the event's value covers, if it is of a window.
func (e *entry) Window() string {
	if e.window == (anomaly.Span{}) {
		return ""
	}
	layout := "15:04:05"
	if e.window.End-e.window.Start >= int64(24*time.Hour) {
		layout = "2006-01-02 15:04"
	}
	text := "window " + formatTime(e.window.Start, layout) + " to " + formatTime(e.window.End, layout)
	if e.Time < e.window.End {
		text += ", so far"
	}
	return text
}
