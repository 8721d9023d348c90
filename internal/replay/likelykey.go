package replay

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"sigmawatch/internal/config"
	"sigmawatch/internal/replay/sheet"
)

// keySample is how many rows are searched for a key that nobody has named.
const keySample = 1000

// suggestKey speaks up if a rule without a key is about to judge several series as one.
func (s *session) suggestKey(rule *config.Rule, noun string, sample func() (names []string, rows [][]string)) {
	if len(rule.Key) > 0 {
		return
	}
	names, rows := sample()
	columnOf := func(path string) int {
		return slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, path) })
	}
	table := sampleTable{rows: rows, value: columnOf(rule.Value), time: columnOf(rule.Time)}
	if table.time < 0 {
		table.time = slices.IndexFunc(names, timeName.MatchString)
	}
	best, most := "", 0
	for column, name := range names {
		if _, filtered := rule.Where[name]; filtered || column == table.value || column == table.time {
			continue
		}
		if signs := table.signsOfKey(column, name); signs > most {
			best, most = name, signs
		}
	}
	if most > 0 {
		s.noteOnce("the rows seem to interleave several series, and are judged as one; if " + noun + " " + strconv.Quote(best) +
			" tells them apart, name it with --key")
	}
}

var (
	timeName = regexp.MustCompile(`(?i)^_?(ts|t|date|(date)?time(stamp)?)$`)
	keyName  = regexp.MustCompile(`(?i)(^|[^a-z])(id|key|name|sensor|device|host|machine|meter|station|metric|tag|account|channel)$`)
)

// sampleTable is the start of a file, as text. A column is -1 if it is not known.
type sampleTable struct {
	rows        [][]string
	value, time int
}

// signsOfKey counts the reasons to take a column for the key. Its cells must take turns, but a status or a
// weekday may do that too, so that alone is none.
func (t *sampleTable) signsOfKey(column int, name string) (signs int) {
	var turns, returns, numbers, sharedTimes, ownTimes int
	var step, ownStep float64 // from the row before, and from the last row with the same cell
	last := map[string][]string{}
	for i, row := range t.rows {
		cell := row[column]
		if _, err := strconv.ParseFloat(cell, 64); err == nil || cell == "" {
			numbers++
		}
		if own := last[cell]; own != nil {
			before := t.rows[i-1]
			returns++
			turns += count(cell != before[column])
			sharedTimes += count(t.time >= 0 && row[t.time] == before[t.time])
			ownTimes += count(t.time >= 0 && row[t.time] == own[t.time])
			step, ownStep = step+t.distance(row, before), ownStep+t.distance(row, own)
		}
		last[cell] = row
	}
	named := keyName.MatchString(name) || !sheet.IsMeasure(name) && strings.HasSuffix(strings.ToLower(name), "id")
	if 2*returns < len(t.rows) || 3*turns < returns || returns < 2 || 2*numbers > len(t.rows) && !named {
		return 0
	}
	return count(named) + count(3*sharedTimes >= returns && 10*ownTimes < sharedTimes) + count(3*ownStep < step)
}

func (t *sampleTable) distance(a, b []string) float64 {
	if t.value < 0 {
		return 0
	}
	x, errX := strconv.ParseFloat(strings.Replace(a[t.value], ",", ".", 1), 64)
	y, errY := strconv.ParseFloat(strings.Replace(b[t.value], ",", ".", 1), 64)
	if errX != nil || errY != nil || math.IsNaN(x-y) {
		return 0
	}
	return math.Abs(x - y)
}

func count(holds bool) int {
	if holds {
		return 1
	}
	return 0
}
