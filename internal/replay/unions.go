package replay

import (
	"encoding/json"
	"regexp"
)

// unionBranch is what Avro's JSON encoding calls a union's branch: a type, or a full name. Bytes stay
// wrapped, since without its schema a decimal would pass for text.
var unionBranch = regexp.MustCompile(`^(boolean|int|long|float|double|string|array|map|\w+(\.[\w-]+)*\.[A-Z]\w*)$`)

// withoutUnions turns {"amount": {"double": 4.5}}, as Avro's tools print a record, into what a rule sees
// on the topic: {"amount": 4.5}. What it cannot read it leaves for the decoder to reject.
func withoutUnions(value json.RawMessage, depth int) json.RawMessage {
	const deepest = 64
	if len(value) == 0 || depth > deepest {
		return value
	}
	var members object
	var elements []json.RawMessage
	switch {
	case value[0] == '{' && json.Unmarshal(value, &members) == nil:
		for name, member := range members {
			if members[name] = withoutUnions(member, depth+1); len(members) == 1 && depth > 0 && unionBranch.MatchString(name) {
				return members[name]
			}
		}
		value, _ = json.Marshal(members) // it has just been parsed
	case value[0] == '[' && json.Unmarshal(value, &elements) == nil:
		for i, element := range elements {
			elements[i] = withoutUnions(element, depth+1)
		}
		value, _ = json.Marshal(elements)
	}
	return value
}
