package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/engine"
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

	seen      int64
	current   int     // the column of the latest reading
	recent    []entry // the latest readings, at least closeBefore of them if there are so many
	growing   []*listed
	open      []*listed // not yet resolved
	silentAt  int       // the column in which an open silence began, or -1
	episode   kind      // of the gravest anomaly in the open episode, or zero
	episodeAt int       // the column of its latest
	peaked    bool      // the event with the series' Peak has come
}

// column holds the extremes of its readings, so that no spike is averaged away.
type column struct {
	count     int64
	min, max  float64
	falling   bool // the max came before the min
	banded    bool
	low, high float64
	row, time int64 // of its first reading
	silent    bool
	warming   bool
	episode   kind    // of the one that is open, or zero
	mark      *listed // its gravest anomaly
}

// listed is an event in a chart's table.
type listed struct {
	entry
	Signal, Reason string
	IsPeak         bool // it has the series' Peak, and is listed whatever else is
	Resolved       *listed
	around         []entry // readings
	at             int     // the event's own reading among them
}

func newChart(s *series, columns, events int) *chart {
	c := &chart{series: s, room: events, logScale: s.rule.Transform == config.TransformLog, silentAt: -1}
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
	if col.warming = col.warming || e.kind == kindWarming; e.kind == kindReading && !col.banded {
		col.banded, col.low, col.high = true, e.low, e.high
	} else if e.kind == kindReading {
		col.low, col.high = min(col.low, e.low), max(col.high, e.high)
	}
}

func (c *chart) addEvent(e entry, signal, reason string) {
	l := &listed{entry: e, Signal: signal, Reason: reason}
	switch e.kind {
	case kindResolved:
		c.resolve(l)
		return
	case kindSilence:
		c.silentAt = c.current
	default:
		l.IsPeak = e.Z == c.Peak && !c.peaked
		c.peaked = c.peaked || l.IsPeak
		if col := &c.columns[c.current]; col.mark == nil || l.weight() > col.mark.weight() {
			col.mark = l
		}
		if c.Episodes() {
			c.shadeEpisode(c.current)
			c.episodeAt, c.episode = c.current, max(c.episode, e.kind)
		}
	}
	c.list(*l)
}

func (c *chart) resolve(end *listed) {
	silence := end.Signal == anomaly.SignalSilence
	if silence {
		c.shadeSilence(c.current)
	} else {
		c.shadeEpisode(c.current)
		c.episode = 0
	}
	c.open = slices.DeleteFunc(c.open, func(l *listed) bool {
		if (l.kind == kindSilence) == silence {
			l.Resolved = end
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

// shadeEpisode draws an open episode up to a column.
func (c *chart) shadeEpisode(until int) {
	for i := c.episodeAt; c.episode != 0 && i <= until; i++ {
		c.columns[i].episode = max(c.columns[i].episode, c.episode)
	}
}

// list keeps the weightiest events that there is room for.
func (c *chart) list(event listed) {
	lighter := func(a, b *listed) int { return cmp.Compare(a.weight(), b.weight()) }
	if len(c.Events) == c.room {
		if event.weight() <= c.faintest {
			return
		}
		dropped := slices.MinFunc(c.Events, lighter)
		is := func(l *listed) bool { return l == dropped }
		c.Events, c.open, c.growing = slices.DeleteFunc(c.Events, is), slices.DeleteFunc(c.open, is), slices.DeleteFunc(c.growing, is)
	}
	l := new(event)
	if l.kind != kindSilence {
		l.around = slices.Clone(c.recent[max(0, len(c.recent)-closeBefore):])
		l.at, c.growing = len(l.around)-1, append(c.growing, l)
	}
	c.Events, c.open = append(c.Events, l), append(c.open, l)
	c.faintest = slices.MinFunc(c.Events, lighter).weight()
}

// weight ranks events. A silence has no z and a limit needs none, so they stand among the clear anomalies.
func (l *listed) weight() float64 {
	const clearly = 10
	switch {
	case l.IsPeak:
		return math.Inf(1)
	case l.kind == kindSilence || l.Signal == anomaly.SignalLimit:
		return max(clearly, math.Abs(l.Z))
	}
	return math.Abs(l.Z)
}

// Sentence is what an alert would say, without what the table's other cells have.
func (l *listed) Sentence() string {
	event := anomaly.Event{
		Type: anomaly.TypeAnomaly, Rule: "It", Time: record.NoTime, Since: record.NoTime, Signal: l.Signal,
		Value: l.Value, Observed: l.Observed, Expected: l.Expected, Z: l.Z, Direction: config.DirectionAbove,
	}
	if l.Z < 0 {
		event.Direction = config.DirectionBelow
	}
	return event.Sentence()
}

// Worsened reports whether the episode of a warning ended as critical.
func (l *listed) Worsened() bool {
	return l.kind == kindWarning && l.Resolved != nil && l.Resolved.critical
}

// Episodes reports whether anomalies last until they are resolved.
func (c *chart) Episodes() bool { return c.rule.Episodes }

func (c *chart) policy() *engine.Policy { return c.rule.engine.PolicyFor(c.Key, c.labels) }

// Labels are the key's latest.
func (s *series) Labels() (labels []setting) {
	for name, value := range s.labels.All() {
		labels = append(labels, setting{name, value})
	}
	return labels
}

// Override says which one applies to the key, if one does.
func (c *chart) Override() string {
	i := c.policy().Override
	if i < 0 {
		return ""
	}
	return fmt.Sprintf("overrides[%d] applies: %s.", i, describeOverride(&c.rule.Overrides[i]))
}
