package state

import (
	"fmt"
	"text/tabwriter"
	"time"

	"sigmawatch/internal/human"
	"sigmawatch/internal/record"
)

// Windows is how a key's windows stand.
type Windows struct {
	Of          string       `json:"of"`
	ClosedUntil *time.Time   `json:"closed_until"` // a reading from before then is late
	Open        []OpenWindow `json:"open"`
}

// OpenWindow has readings, and has not been learned.
type OpenWindow struct {
	Start    time.Time `json:"start"`
	End      time.Time `json:"end"`
	Readings int64     `json:"readings"`
	Value    float64   `json:"value"` // so far, before the transform
}

func (k *Key) describeWindows(part *Part) *Windows {
	if k.Rule.Window == nil {
		return nil
	}
	described := &Windows{Of: k.Rule.DescribeWindow(), Open: []OpenWindow{}}
	if part.Windows == nil {
		return described
	}
	if at := part.Windows.ClosedUntil; at != record.NoTime {
		described.ClosedUntil = new(time.Unix(0, at).UTC())
	}
	for _, w := range part.Windows.Open {
		described.Open = append(described.Open, OpenWindow{time.Unix(0, w.Start).UTC(), time.Unix(0, w.End).UTC(), w.Readings, w.Result})
	}
	return described
}

func (d *Description) writeWindows(table *tabwriter.Writer) {
	const listed = 3
	writeRow(table, "last reading", "at "+timeCell(d.Time))
	writeRow(table, "window", d.Windows.Of+": the figures below are of windows")
	if d.N > 0 {
		writeRow(table, "last window", human.Number(d.Last)+"; closed until "+timeCell(d.Windows.ClosedUntil))
	}
	open := d.Windows.Open
	for _, w := range open[:min(len(open), listed)] {
		writeRow(table, "open window", fmt.Sprintf("%s so far, of %s from %s", human.Number(w.Value), human.Count(w.Readings, "reading"), timeCell(&w.Start)))
	}
	if len(open) > listed {
		writeRow(table, "", fmt.Sprintf("and %d more", len(open)-listed))
	}
}
