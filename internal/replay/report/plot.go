package report

import (
	"fmt"
	"strings"
	"time"

	"sigmawatch/internal/record"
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
	Marks              []mark
	XTicks, YTicks     []tick
	Remarks            []string
	Margin             int // on the left, for the labels
}

type mark struct {
	X, Y         int
	Class, Title string
}

// Plot draws the whole series.
func (c *chart) Plot() plot {
	c.shadeSilence(len(c.columns) - 1)
	s := newScale(c.columns, c.logScale, plotHeight)
	p := draw(c.columns, s, plotWidth)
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
	remark(p.Band == "", "Still in its warm-up: nothing could alert.")
	remark(c.Readings > int64(2*len(c.columns)), "The line joins the least and the greatest of each slice of readings.")
	remark(!c.byTime && !c.untimed && c.Readings > 1, "The readings are spaced evenly, since their times are out of order, equal or far apart.")
	remark(s.clipped, "Readings far off the scale are drawn at its edge.")
	remark(c.logScale, "The scale is logarithmic.")
	return p
}

// ViewBox takes in the labels around the whole series.
func (p plot) ViewBox() string {
	return fmt.Sprintf("%d -14 %d %d", -p.Margin, p.Margin+plotWidth+16, plotHeight+56)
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
	columns[closeBefore-1].mark, columns[closeBefore-1].markSignal = &l.entry, l.Signal
	return new(draw(columns, newScale(columns, c.logScale, closeHeight), closeWidth))
}

func xOf(column, columns, width int) int {
	if columns == 1 {
		return width / 2
	}
	return column * width / (columns - 1)
}

func draw(columns []column, s scale, width int) (p plot) {
	var line, band, silent path
	var lowerEdge [][2]int
	for i := range columns {
		col, x := &columns[i], xOf(i, len(columns), width)
		if col.silent && (i == 0 || !columns[i-1].silent) {
			silent.add("M%d 0V%d", x-2, int(s.height))
		}
		if col.silent && (i == len(columns)-1 || !columns[i+1].silent) {
			silent.add("H%dV0z", x+2)
		}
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
			title := fmt.Sprintf("%s\n%s: %s, expected %s, z %s", e.When(), col.markSignal,
				beside(e.Observed, e.Expected), beside(e.Expected, e.Observed), score(e.Z))
			p.Marks = append(p.Marks, mark{X: x, Y: s.y(e.Value), Class: e.Class(), Title: title})
		}
	}
	for i := len(lowerEdge) - 1; i >= 0; i-- {
		band.to(lowerEdge[i][0], lowerEdge[i][1], false)
	}
	p.Line, p.Band, p.Silent = line.String(), band.String(), silent.String()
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
