package state

import (
	"bytes"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/human"
	"sigmawatch/internal/record"
)

// Notes are what a reader of the key's figures should know.
func (k *Key) Notes() (notes []string) {
	if spread := k.spread(); spread != "" {
		notes = append(notes, spread)
	}
	if k.Rule.Doubt != "" {
		notes = append(notes, "Warning: "+k.Rule.Doubt+".")
	}
	return notes
}

// WriteKeys describes keys for people.
func WriteKeys(out io.Writer, keys []*Key) error {
	var text bytes.Buffer
	for i, key := range keys {
		if i > 0 {
			text.WriteByte('\n')
		}
		table := newTable(&text)
		key.writeJudgement(table)
		key.writeStatistics(table)
		if len(key.Parts) > 1 {
			key.writeParts(table)
		}
		_ = table.Flush() // into memory
		for _, note := range key.Notes() {
			text.WriteString("\n" + wrap(note) + "\n")
		}
	}
	_, err := text.WriteTo(out)
	return err
}

func newTable(out io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(out, 0, 0, 2, ' ', 0) }

// writeRow leaves errors to the table's last Flush.
func writeRow(table *tabwriter.Writer, cells ...string) {
	_, _ = io.WriteString(table, strings.Join(cells, "\t")+"\n")
}

func (k *Key) writeJudgement(table *tabwriter.Writer) {
	rule, latest := k.Rule, k.Latest()
	partitions := make([]string, len(k.Parts))
	for i := range k.Parts {
		partitions[i] = k.Parts[i].Partition.String()
	}
	writeRow(table, "key", keyCell(k.Name))
	writeRow(table, "rule", human.Escape(rule.Name))
	writeRow(table, "partition", human.Escape(strings.Join(partitions, ", ")))
	writeRow(table, "status", string(k.Status()))
	if episode, open := k.Episode(); open {
		writeRow(table, "open episode", fmt.Sprintf("%s, since %s, peak z %.3g", episode.ID, nanosCell(episode.Since), episode.Peak))
	}
	if latest.Silent() {
		writeRow(table, "silence", "announced; no reading since "+nanosCell(latest.Time))
	}
	writeRow(table, "last reading", human.Number(latest.Last)+" at "+nanosCell(latest.Time))
	if rule.Doubt != "" {
		return
	}
	band := k.Band(latest)
	writeRow(table, "normal range", rule.normalCell(band))
	writeRow(table, "warm-up", warmupCell(band.Ready, latest.N, rule.Warmup))
	detector := fmt.Sprintf("%s, threshold %g", rule.Detector, rule.Threshold)
	if rule.Direction != config.DirectionBoth {
		detector += ", alerts only " + rule.Direction
	}
	if rule.Against != "" {
		detector += ", at the last value of " + human.Escape(rule.Against)
	}
	writeRow(table, "detector", detector)
	if rule.Transform != config.TransformNone {
		writeRow(table, "transform", rule.Transform+": the statistics below come after it")
	}
}

func warmupCell(ready bool, n, warmup int64) string {
	switch {
	case ready:
		return "done (" + human.Count(warmup, "reading") + ")"
	case n < warmup:
		return fmt.Sprintf("%d of %s", n, human.Count(warmup, "reading"))
	default:
		return "the detector needs more readings, or has started again since the rule changed"
	}
}

func (k *Key) writeStatistics(table *tabwriter.Writer) {
	stats := k.Stats()
	writeRow(table, "n", strconv.FormatInt(stats.N, 10))
	figure := func(name string, x *float64) { writeRow(table, name, optionalNumber(x)) }
	figure("mean", &stats.Mean)
	figure("stddev", stats.StdDev)
	figure("variance", stats.Variance)
	figure("min", &stats.Min)
	figure("max", &stats.Max)
	figure("ewma", &stats.EWMA)
	figure("ewvar", &stats.EWVar)
	if stats.ShapeStats != nil {
		figure("skewness", stats.Skewness)
		figure("kurtosis", stats.Kurtosis)
	}
	if stats.LineStats != nil {
		figure("covariance", stats.Covariance)
		figure("correlation", stats.Correlation)
		figure("slope", stats.Slope)
		figure("intercept", stats.Intercept)
	}
}

func (k *Key) writeParts(table *tabwriter.Writer) {
	writeRow(table)
	writeRow(table, "PARTITION", "N", "MEAN", "NORMAL RANGE", "LAST READING", "STATUS")
	for i := range k.Parts {
		part, normal := &k.Parts[i], "-"
		if band := k.Band(part); band.Ready && k.Rule.Doubt == "" {
			normal = k.Rule.rangeCell(band)
		}
		writeRow(table, human.Escape(part.Partition.String()), strconv.FormatInt(part.N, 10), human.Number(part.Mean), normal,
			nanosCell(part.Time), string(k.PartStatus(part)))
	}
}

func keyCell(key string) string {
	if key == "" {
		return `""`
	}
	return human.Escape(key)
}

func (r *Rule) normalCell(band anomaly.Band) string {
	switch {
	case !band.Ready:
		return "none yet: nothing alerts during warm-up"
	case band.Expected == band.Low || band.Expected == band.High: // where signals disagree, it was moved into the range
		return r.rangeCell(band)
	default:
		return r.rangeCell(band) + ", expected " + human.Number(band.Expected)
	}
}

// rangeCell leaves out an end beyond which the rule does not alert.
func (r *Rule) rangeCell(band anomaly.Band) string {
	switch r.Direction {
	case config.DirectionAbove:
		return "up to " + human.Number(band.High)
	case config.DirectionBelow:
		return "down to " + human.Number(band.Low)
	default:
		return human.Number(band.Low) + " to " + human.Number(band.High)
	}
}

func nanosCell(at int64) string {
	if at == record.NoTime {
		return "-"
	}
	return timeCell(new(time.Unix(0, at).UTC()))
}

func timeCell(at *time.Time) string {
	if at == nil {
		return "-"
	}
	return at.Format(time.RFC3339)
}

func optionalNumber(x *float64) string {
	if x == nil {
		return "-"
	}
	return human.Number(*x)
}

// wrap breaks a paragraph into lines that fit a terminal.
func wrap(paragraph string) string {
	text, start := []byte(paragraph), 0
	for len(text)-start > 100 {
		space := bytes.LastIndexByte(text[start:start+100], ' ')
		if space < 0 {
			break
		}
		start += space + 1
		text[start-1] = '\n'
	}
	return string(text)
}
