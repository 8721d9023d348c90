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
	names = slices.Sorted(maps.Keys(first.scalars()))
	for read := 0; len(rows) < keySample && read < 1<<20; {
		text, _, err := ahead.next()
		var found object
		if read += len(text); err != nil || json.Unmarshal(text, &found) != nil {
			break
		}
		row, scalars := make([]string, len(names)), found.scalars()
		for i, name := range names {
			row[i] = scalars[name]
		}
		rows = append(rows, row)
	}
	return names, rows
}

// scalars are the texts of an object's members, and of those one level down, by their paths.
func (o object) scalars() map[string]string {
	texts := map[string]string{}
	add := func(path string, value json.RawMessage) {
		if value[0] != '[' && value[0] != '{' {
			texts[path] = strings.Trim(string(value), `"`)
		}
	}
	for name, value := range o {
		var inner object
		if add(name, value); value[0] == '{' && json.Unmarshal(value, &inner) == nil {
			for member, value := range inner {
				add(name+"."+member, value)
			}
		}
	}
	return texts
}
