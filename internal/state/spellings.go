package state

import (
	"encoding/hex"
	"regexp"

	"sigmawatch/internal/human"
)

var escapedByte = regexp.MustCompile(`\\x[0-9a-fA-F]{2}`)

// Spellings are the keys that a name may stand for, the likelier first: itself, and the key that a
// table or an event shows that way.
func Spellings(name string) []string {
	unescaped := escapedByte.ReplaceAllStringFunc(name, func(escape string) string {
		b, _ := hex.DecodeString(escape[2:]) // the pattern has only hex digits
		return string(b)
	})
	if unescaped == name || human.Escape(unescaped) != human.Escape(name) {
		return []string{name}
	}
	return []string{name, unescaped}
}
