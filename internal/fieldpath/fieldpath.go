// Package fieldpath parses the dotted paths with which a rule points into a record.
package fieldpath

import (
	"errors"
	"strings"
)

// Start is where a path begins.
type Start int

// The places where a path can begin.
const (
	Element   Start = iota // the element under `each`, or else the value's root
	Root                   // `$` or `$.…`: the value's root, also under `each`
	RecordKey              // `@key`, or `@key.…` into a structured key
	Header                 // `@header.NAME`: Steps holds the one name, dots included
)

// Step is one name or array index.
type Step struct {
	Name string
	All  bool // an unescaped `*`: every element of an array
}

// Path is a parsed path.
type Path struct {
	Start Start
	Steps []Step
}

// Parse reads a path. A backslash makes the next character part of the name: `PM2\.5`, `\@timestamp`.
// A first name such as `@timestamp` needs none, since only `@key` and `@header` are special.
func Parse(text string) (Path, error) {
	if name, ok := strings.CutPrefix(text, "@header."); ok && name != "" {
		return Path{Start: Header, Steps: []Step{{Name: strings.ReplaceAll(name, `\.`, ".")}}}, nil
	}
	first, rest, dotted := strings.Cut(text, ".")
	var path Path
	switch first {
	case "@header":
		return Path{}, errors.New("name the header, as in @header.device")
	case "@key":
		path.Start = RecordKey
	case "$":
		path.Start = Root
	default:
		rest, dotted = text, true
	}
	if !dotted {
		return path, nil
	}
	var err error
	path.Steps, err = split(rest)
	return path, err
}

func split(text string) ([]Step, error) {
	var steps []Step
	var name []byte
	start := 0
	for i := 0; i <= len(text); i++ {
		switch {
		case i == len(text) || text[i] == '.':
			if len(name) == 0 {
				return nil, errors.New(`a name in the path is empty; write \. for a dot that is part of a name`)
			}
			steps = append(steps, Step{Name: string(name), All: text[start:i] == "*"})
			name, start = name[:0], i+1
		case text[i] != '\\':
			name = append(name, text[i])
		case i+1 == len(text):
			return nil, errors.New(`the path ends in a backslash; write \\ for one that is part of a name`)
		default:
			i++
			name = append(name, text[i])
		}
	}
	return steps, nil
}
