package config

import (
	"fmt"
	"strings"
)

// Problem is one fault in the configuration.
type Problem struct {
	Field  string // such as rules[0].threshold
	Value  string // empty when there is none, or when it may be a secret
	Reason string
}

func (p Problem) String() string {
	if p.Value == "" {
		return p.Field + ": " + p.Reason
	}
	return fmt.Sprintf("%s: %.200q: %s", p.Field, p.Value, p.Reason)
}

// Problems is the error that lists every fault at once.
type Problems []Problem //nolint:errname // a list, which reads better under this name

func (ps Problems) Error() string {
	var text strings.Builder
	text.WriteString("the configuration is not valid:")
	for _, p := range ps {
		text.WriteString("\n  " + p.String())
	}
	return text.String()
}

func (ps *Problems) add(field, value, reason string) {
	*ps = append(*ps, Problem{Field: field, Value: value, Reason: reason})
}

func (ps Problems) orNil() error {
	if len(ps) == 0 {
		return nil
	}
	return ps
}
