package state

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Escape writes as \xNN the bytes that a terminal would obey or hide: controls, marks that change
// the direction of text, and whatever is not UTF-8.
func Escape(text string) string {
	hidden := func(r rune) bool { return !unicode.IsGraphic(r) }
	if utf8.ValidString(text) && !strings.ContainsFunc(text, hidden) {
		return text
	}
	var escaped strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if hidden(r) || r == utf8.RuneError && size == 1 {
			for _, b := range []byte(text[:size]) {
				fmt.Fprintf(&escaped, `\x%02x`, b)
			}
		} else {
			escaped.WriteString(text[:size])
		}
		text = text[size:]
	}
	return escaped.String()
}

var escapedByte = regexp.MustCompile(`\\x[0-9a-fA-F]{2}`)

// Spellings are the keys that a name may stand for, the likelier first: itself, and the key that a
// table or an event shows that way.
func Spellings(name string) []string {
	unescaped := escapedByte.ReplaceAllStringFunc(name, func(escape string) string {
		b, _ := hex.DecodeString(escape[2:]) // the pattern has only hex digits
		return string(b)
	})
	if unescaped == name || Escape(unescaped) != Escape(name) {
		return []string{name}
	}
	return []string{name, unescaped}
}
