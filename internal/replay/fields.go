package replay

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"

	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
	"sigmawatch/internal/replay/sheet"
)

// object is a JSON object whose members have yet to be read.
type object map[string]json.RawMessage

// firstRecord is the first of the first few records that is an object. If none is, bare says whether one is a number.
func firstRecord(ahead framer) (_ object, bare bool) {
	for range sniffLines {
		text, _, err := ahead.next()
		if err != nil && !errors.As(err, new(*record.Rejection)) {
			break // the reader that follows will meet it again
		}
		var found object
		if err == nil && json.Unmarshal(text, &found) == nil && found != nil {
			return found, false
		}
		bare = bare || json.Unmarshal(text, new(float64)) == nil && string(text) != "null"
	}
	return nil, bare
}

// guessField gives a rule the first record's only number, if the record lacks the default field.
func (s *session) guessField(rule *config.Rule, first object) {
	var numbers []string
	for name, value := range first {
		path := strings.NewReplacer(`\`, `\\`, ".", `\.`).Replace(name)
		if _, err := strconv.ParseFloat(string(value), 64); err == nil && sheet.IsMeasure(name) && path != rule.Time && !slices.Contains(rule.Key, path) {
			numbers = append(numbers, path)
		}
	}
	if len(numbers) == 1 && first[rule.Value] == nil && first["payload"] == nil { // the decoder looks inside Kafka Connect's envelope
		rule.Value = numbers[0]
		s.note("reading the values from field %.60q", rule.Value)
	}
}

// sampleFields is the first records as a table of the first one's scalars.
func sampleFields(ahead framer, first object) (names []string, rows [][]string) {
	for _, name := range slices.Sorted(maps.Keys(first)) {
		if !strings.ContainsAny(string(first[name][:1]), "[{") {
			names = append(names, name)
		}
	}
	for read := 0; len(rows) < keySample && read < 1<<20; {
		text, _, err := ahead.next()
		var found object
		if read += len(text); err != nil || json.Unmarshal(text, &found) != nil {
			break
		}
		row := make([]string, len(names))
		for i, name := range names {
			row[i] = strings.Trim(string(found[name]), `"`)
		}
		rows = append(rows, row)
	}
	return names, rows
}
