package report

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"sigmawatch/internal/record"
	"sigmawatch/internal/replay"
)

// Sizes in SVG units, which are about half a pixel. page.html has the same.
const (
	plotWidth, plotHeight   = 2000, 360
	closeWidth, closeHeight = 400, 72
	leastMargin, digitWidth = 130, 15
	xTicks                  = 7
)

// plot is a chart's geometry.
type plot struct {
	Line, Band, Silent string // SVG paths
	Warming            string // the same, as are those of episodes
	WarmingLabel       bool   // there is room for one at the start
	Warning, Critical  string
	Limits             []tick
	Marks              []mark
	XTicks, YTicks     []tick
	Remarks            []string
	Width              int
	Margin             int // on the left, for the labels
}

type mark struct {
	X, Y         int
	Class, Title string
}

// Plot draws the whole series.
func (c *chart) Plot() plot {
	c.shadeSilence(len(c.columns) - 1)
	c.shadeEpisode(len(c.columns) - 1)
	limits := c.limits()
	s := newScale(c.columns, c.logScale, plotHeight, limits)
	p := draw(c.columns, s, plotWidth, limits)
	p.Warning = stripes(c.columns, plotWidth, -14, -6, func(col *column) bool { return col.episode == kindWarning })
	p.Critical = stripes(c.columns, plotWidth, -14, -6, func(col *column) bool { return col.episode == kindCritical })
	banded := slices.IndexFunc(c.columns, func(col column) bool { return col.banded })
	p.WarmingLabel = c.columns[0].warming && (banded < 0 || xOf(banded, len(c.columns), plotWidth) > 8*digitWidth)
	p.XTicks, p.YTicks = c.xTicks(), s.ticks()
	p.Margin = leastMargin
	for _, t := range p.YTicks {
		p.Margin = max(p.Margin, digitWidth*(len(t.Label)+1))
	}
	if len(p.Marks) > max(len(c.columns)/4, 20) { // too dense to point at, and their titles would bloat the page
		for i := range p.Marks {
			p.Marks[i].Title = ""
		}
	}
	remark := func(applies bool, text string) {
		if applies {
			p.Remarks = append(p.Remarks, text)
		}
	}
	remark(c.Override() != "", c.Override())
	remark(p.Band == "" && p.Warming != "", "Still in its warm-up of "+replay.Warmup(c.rule.Rule)+", so it has no normal band yet.")
	remark(c.rule.Window != nil, "Each point is a window: "+c.rule.DescribeWindow()+".")
	for _, l := range limits {
		remark(!s.covers(l.value), "The "+l.label+" is off the scale.")
	}
	remark(c.Readings > int64(2*len(c.columns)), "The line joins the least and the greatest of each slice of readings.")
	remark(!c.byTime && !c.untimed && c.Readings > 1, "The readings are spaced evenly, since their times are out of order, equal or far apart.")
	remark(s.clipped, "Readings far off the scale are drawn at its edge.")
	remark(c.logScale, "The scale is logarithmic.")
	return p
}

// ViewBox takes in the labels around the whole series.
func (p plot) ViewBox() string {
	return fmt.Sprintf("%d -16 %d %d", -p.Margin, p.Margin+plotWidth+16, plotHeight+58)
}

// CloseUp draws each of the readings around an event.
func (c *chart) CloseUp(l *listed) *plot {
	if len(l.around) == 0 {
		return nil
	}
	columns := make([]column, closeBefore+closeAfter)
	for i := range l.around {
		columns[closeBefore-1-l.at+i].add(&l.around[i])
	}
	columns[closeBefore-1].mark = l
	return new(draw(columns, newScale(columns, c.logScale, closeHeight, nil), closeWidth, c.limits()))
}

type limit struct {
	value float64
	label string
}

func (c *chart) limits() (limits []limit) {
	set := c.policy().Judge.Settings().Limits
	if set.Low != nil {
		limits = append(limits, limit{*set.Low, fmt.Sprint("low limit ", *set.Low)})
	}
	if set.High != nil {
		limits = append(limits, limit{*set.High, fmt.Sprint("high limit ", *set.High)})
	}
	return limits
}

// stripes covers the runs of columns that are in, from one height to another.
func stripes(columns []column, width, top, bottom int, in func(*column) bool) string {
	var p path
	for i := range columns {
		x := xOf(i, len(columns), width)
		if in(&columns[i]) && (i == 0 || !in(&columns[i-1])) {
			p.add("M%d %dV%d", x-2, top, bottom)
		}
		if in(&columns[i]) && (i == len(columns)-1 || !in(&columns[i+1])) {
			p.add("H%dV%dz", x+2, top)
		}
	}
	return p.String()
}

// warmingPath also covers the columns without readings that lie between those of a warm-up.
func warmingPath(columns []column, width, height int) string {
	warming := false
	for i := range columns {
		if columns[i].count > 0 {
			warming = columns[i].warming && !columns[i].banded
		}
		columns[i].warming = warming
	}
	return stripes(columns, width, 0, height, func(col *column) bool { return col.warming })
}

func xOf(column, columns, width int) int {
	if columns == 1 {
		return width / 2
	}
	return column * width / (columns - 1)
}

func draw(columns []column, s scale, width int, limits []limit) (p plot) {
	var line, band path
	p.Width = width
	var lowerEdge [][2]int
	for i := range columns {
		col, x := &columns[i], xOf(i, len(columns), width)
		if col.count == 0 {
			continue
		}
		from, to := col.min, col.max
		if col.falling {
			from, to = to, from
		}
		line.to(x, s.y(from), i > 0 && columns[i-1].silent && columns[i-1].count == 0)
		line.to(x, s.y(to), false)
		if col.banded {
			band.to(x, s.y(col.high), false)
			lowerEdge = append(lowerEdge, [2]int{x, s.y(col.low)})
		}
		if e := col.mark; e != nil {
			p.Marks = append(p.Marks, mark{X: x, Y: s.y(e.Value), Class: e.Class(), Title: e.When() + "\n" + e.Sentence()})
		}
	}
	for i := len(lowerEdge) - 1; i >= 0; i-- {
		band.to(lowerEdge[i][0], lowerEdge[i][1], false)
	}
	p.Line, p.Band, p.Warming = line.String(), band.String(), warmingPath(columns, width, int(s.height))
	p.Silent = stripes(columns, width, 0, int(s.height), func(col *column) bool { return col.silent })
	for _, l := range limits {
		if s.covers(l.value) {
			p.Limits = append(p.Limits, tick{s.y(l.value), l.label})
		}
	}
	return p
}

// path is an SVG path in relative steps, which are the shortest to write.
type path struct {
	strings.Builder
	x, y int
}

func (p *path) add(format string, args ...any) { _, _ = fmt.Fprintf(p, format, args...) }

func (p *path) to(x, y int, jump bool) {
	if jump || p.Len() == 0 {
		p.add("M%d %dl0 0", x, y) // a step of no length shows a lone reading as a dot
	} else if x != p.x || y != p.y {
		p.add(" %d %d", x-p.x, y-p.y)
	}
	p.x, p.y = x, y
}

// xTicks stand clear of the right edge, where a label would be cut off.
func (c *chart) xTicks() (ticks []tick) {
	if c.byTime {
		return c.timeTicks()
	}
	columns := len(c.columns)
	for at := 0; at == 0 || at < (columns-1)*15/16; at += (columns + xTicks - 1) / xTicks {
		label := formatTime(c.columns[at].time, time.DateTime)
		if c.columns[at].time == record.NoTime {
			label = "offset " + count(c.columns[at].row)
		}
		ticks = append(ticks, tick{xOf(at, columns, plotWidth), label})
	}
	return ticks
}

// timeTicks are at round times.
func (c *chart) timeTicks() (ticks []tick) {
	const day = 24 * time.Hour
	span := float64(c.end) - float64(c.first)
	step := time.Duration(span/xTicks).Truncate(day) + day
	for _, round := range []time.Duration{
		time.Millisecond, 10 * time.Millisecond, 100 * time.Millisecond, 500 * time.Millisecond,
		time.Second, 2 * time.Second, 5 * time.Second, 15 * time.Second, 30 * time.Second,
		time.Minute, 2 * time.Minute, 5 * time.Minute, 15 * time.Minute, 30 * time.Minute,
		time.Hour, 2 * time.Hour, 3 * time.Hour, 6 * time.Hour, 12 * time.Hour,
	} {
		if span/float64(round) <= xTicks {
			step = min(step, round)
		}
	}
	layout := "2006-01-02 15:04"
	if step >= day {
		layout = time.DateOnly
	} else if step < time.Minute {
		layout += ":05.999"
	}
	for at := time.Unix(0, c.first).Add(step - 1).Truncate(step); len(ticks) <= xTicks; at = at.Add(step) {
		share := (float64(at.Unix())*1e9 + float64(at.Nanosecond()) - float64(c.first)) / span
		if share > 15.0/16 {
			break
		}
		ticks = append(ticks, tick{int(share * plotWidth), at.UTC().Format(layout)})
	}
	return ticks
}
