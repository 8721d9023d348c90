package replay

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"sigmawatch/internal/config"
	"sigmawatch/internal/decode/times"
	"sigmawatch/internal/record"
	"sigmawatch/internal/replay/sheet"
)

// keySample is how many rows are searched for a key or a time that nobody has named.
const keySample = 1000

// suggest speaks up if a rule lacks a key or a time without which the file would be misjudged.
func (s *session) suggest(rule *config.Rule, noun string, sample func() (names []string, rows [][]string)) {
	if len(rule.Key) > 0 && rule.Time != "" {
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
	if rule.Time == "" && table.runsBackwards(rule) {
		s.noteOnce("by " + noun + " " + strconv.Quote(names[table.time]) + " the rows run newest first, and so are judged backwards; name it with --time")
	}
	if len(rule.Key) > 0 {
		return
	}
	if rule.Time == "" && len(rows) > 0 { // whatever it is called, it tells rows apart better than a column of dates
		if clock := slices.IndexFunc(rows[0], hasClock.MatchString); clock >= 0 {
			table.time = clock
		}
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
	timeName  = regexp.MustCompile(`(?i)^[_@]?(ts|t|date|(date[_ ]?)?time(stamp)?)( ?\(.*\))?$|_at$`)
	quantity  = regexp.MustCompile(`^[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?`) // without its unit
	timeOfDay = regexp.MustCompile(`(?i)^\d\d?:\d\d(:\d\d)?( ?[ap]m)?$`)
	hasClock  = regexp.MustCompile(`(^|[ T])\d\d?:\d\d(:\d\d)?($|[^:\d])`)
	keyName   = regexp.MustCompile(`(?i)(^|[^a-z])(id|key|name|sensor|device|host|machine|meter|station|metric|tag|account|channel)$`)
)

// sampleTable is the start of a file, as text. A column is -1 if it is not known.
type sampleTable struct {
	rows        [][]string
	value, time int
}

// runsBackwards reports whether the rows are plainly newest first.
func (t *sampleTable) runsBackwards(rule *config.Rule) bool {
	var back, forth int
	parser, previous := times.NewParser(rule), record.NoTime
	for i := 0; t.time >= 0 && i < len(t.rows); i++ {
		at, rejection := parser.Parse([]byte(t.rows[i][t.time]))
		if rejection != nil {
			continue
		} else if previous != record.NoTime {
			back, forth = back+count(at < previous), forth+count(at > previous)
		}
		previous = at
	}
	return back > backToForth*max(forth, 1)
}

// signsOfKey weighs the reasons to take a column for the key. Its cells must take turns, but a status or a
// weekday may do that too, so that alone is none.
func (t *sampleTable) signsOfKey(column int, name string) (signs int) {
	var turns, returns, numbers, sharedTimes, ownTimes int
	var step, ownStep float64 // from the row before, and from the last row with the same cell
	last := map[string][]string{}
	for i, row := range t.rows {
		cell := row[column]
		if timeOfDay.MatchString(cell) { // beside a column of dates, these take turns too
			return 0
		}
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
	if 2*returns < len(t.rows) || 3*turns < returns || returns < 2 {
		return 0
	}
	onceEachTime := 3*sharedTimes >= returns && 10*ownTimes < sharedTimes
	if 2*numbers > len(t.rows) && !named { // more likely a measure, unless a few numbers take strict turns
		return count(onceEachTime && ownTimes == 0 && 10*returns > 9*len(t.rows))
	}
	return 2 * (count(named) + count(onceEachTime) + count(3*ownStep < step))
}

func (t *sampleTable) distance(a, b []string) float64 {
	if t.value < 0 {
		return 0
	}
	x, errX := strconv.ParseFloat(strings.Replace(quantity.FindString(a[t.value]), ",", ".", 1), 64)
	y, errY := strconv.ParseFloat(strings.Replace(quantity.FindString(b[t.value]), ",", ".", 1), 64)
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
