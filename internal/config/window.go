package config

import "time"

// Window turns a key's records into one reading for each span of time.
type Window struct {
	Size  time.Duration `koanf:"size"`
	Of    string        `koanf:"of"`
	Empty string        `koanf:"empty"`
	Grace time.Duration `koanf:"grace"`
}

// What a window makes of its readings.
const (
	OfCount    = "count"
	OfSum      = "sum"
	OfMean     = "mean"
	OfMin      = "min"
	OfMax      = "max"
	OfDistinct = "distinct"
)

// What becomes of a window without readings.
const (
	EmptyZero = "zero"
	EmptySkip = "skip"
)

// DefaultWindow is a rule's window before any of its keys is read.
func DefaultWindow() Window { return Window{Empty: EmptyZero, Grace: 10 * time.Second} }

// WindowOf is the rule's window.of, or "" if it has no window.
func (r *Rule) WindowOf() string {
	if r.Window == nil {
		return ""
	}
	return r.Window.Of
}
