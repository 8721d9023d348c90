package report

import (
	"cmp"
	"math"
	"slices"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/record"
)

// The readings in an event's close-up.
const (
	closeBefore = 40
	closeAfter  = 20
)

// chart reduces one series to a fixed number of columns, and picks the events to list.
type chart struct {
	*series
	logScale bool
	byTime   bool // or else the readings are evenly spaced, in their order
	columns  []column
	Events   []*listed // in the order in which they happened
	room     int       // for Events
	faintest float64   // the least weight among them, once they fill it

	seen     int64
	current  int     // the column of the latest reading
	recent   []entry // the latest readings, at least closeBefore of them if there are so many
	growing  []*listed
	open     []*listed // not yet resolved
	silentAt int       // the column in which an open silence began, or -1
}

// column holds the extremes of its readings, so that no spike is averaged away.
type column struct {
	count      int64
	min, max   float64
	falling    bool // the max came before the min
	banded     bool
	low, high  float64
	row, time  int64 // of its first reading
	silent     bool
	mark       *entry // its gravest anomaly
	markSignal string
}

// listed is an event in a chart's table.
type listed struct {
	entry
	Signal   string
	Resolved *entry
	around   []entry // readings
	at       int     // the event's own reading among them
}

func newChart(s *series, columns, events int, logScale bool) *chart {
	c := &chart{series: s, room: events, logScale: logScale, silentAt: -1}
	// On an axis of time, one wrongly dated reading would squeeze all the others into a corner.
	span := float64(s.end) - float64(s.first)
	c.byTime = !s.untimed && span > 0 && s.back <= span/float64(columns) && (s.forward < 0.9*span || s.Readings < 20)
	if !c.byTime {
		columns = int(max(1, min(int64(columns), s.Readings)))
	}
	c.columns = make([]column, columns)
	return c
}

func (c *chart) columnAt(time int64) int {
	share := (float64(time) - float64(c.first)) / (float64(c.end) - float64(c.first))
	return int(math.Round(min(max(share, 0), 1) * float64(len(c.columns)-1)))
}

func (c *chart) addReading(e entry) {
	if c.byTime {
		c.current = c.columnAt(e.Time)
	} else {
		c.current = int(c.seen * int64(len(c.columns)) / c.Readings)
	}
	c.seen++
	c.columns[c.current].add(&e)

	if len(c.recent) == 4*closeBefore {
		c.recent = slices.Delete(c.recent, 0, 3*closeBefore)
	}
	c.recent = append(c.recent, e)
	c.growing = slices.DeleteFunc(c.growing, func(l *listed) bool {
		l.around = append(l.around, e)
		return len(l.around) > l.at+closeAfter
	})
}

func (col *column) add(e *entry) {
	switch col.count++; {
	case col.count == 1:
		col.min, col.max, col.row, col.time = e.Value, e.Value, e.Row, e.Time
	case e.Value < col.min:
		col.min, col.falling = e.Value, true
	case e.Value > col.max:
		col.max, col.falling = e.Value, false
	}
	if e.kind == kindReading && !col.banded {
		col.banded, col.low, col.high = true, e.low, e.high
	} else if e.kind == kindReading {
		col.low, col.high = min(col.low, e.low), max(col.high, e.high)
	}
}

func (c *chart) addEvent(e entry, signal string) {
	switch e.kind {
	case kindResolved:
		c.resolve(e, signal == anomaly.SignalSilence)
		return
	case kindSilence:
		c.silentAt = c.current
	default:
		if col := &c.columns[c.current]; col.mark == nil || e.weight() > col.mark.weight() {
			col.mark, col.markSignal = new(e), signal
		}
	}
	c.list(e, signal)
}

func (c *chart) resolve(e entry, silence bool) {
	if silence {
		c.shadeSilence(c.current)
	}
	c.open = slices.DeleteFunc(c.open, func(l *listed) bool {
		if (l.kind == kindSilence) == silence {
			l.Resolved = new(e)
		}
		return l.Resolved != nil
	})
}

// shadeSilence ends an open silence at a column.
func (c *chart) shadeSilence(until int) {
	for i := c.silentAt; i >= 0 && i <= until; i++ {
		c.columns[i].silent = true
	}
	c.silentAt = -1
}

// list keeps the weightiest events that there is room for.
func (c *chart) list(e entry, signal string) {
	lighter := func(a, b *listed) int { return cmp.Compare(a.weight(), b.weight()) }
	if len(c.Events) == c.room {
		if e.weight() <= c.faintest {
			return
		}
		dropped := slices.MinFunc(c.Events, lighter)
		is := func(l *listed) bool { return l == dropped }
		c.Events, c.open, c.growing = slices.DeleteFunc(c.Events, is), slices.DeleteFunc(c.open, is), slices.DeleteFunc(c.growing, is)
	}
	l := &listed{entry: e, Signal: signal}
	if e.kind != kindSilence {
		l.around = slices.Clone(c.recent[max(0, len(c.recent)-closeBefore):])
		l.at, c.growing = len(l.around)-1, append(c.growing, l)
	}
	c.Events, c.open = append(c.Events, l), append(c.open, l)
	c.faintest = slices.MinFunc(c.Events, lighter).weight()
}

// weight ranks events. A silence has no z, and stands among the clear anomalies.
func (e *entry) weight() float64 {
	const ofSilence = 10
	if e.kind == kindSilence {
		return ofSilence
	}
	return math.Abs(e.Z)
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
