package decode

import (
	"bytes"

	"sigmawatch/internal/record"
)

// parseJSON fills the document from one JSON value, in a single pass that also validates it.
// Beyond the standard it takes a byte-order mark, a C string's final zero, and NaN and Infinity as Python and C write them.
func (d *document) parseJSON(source []byte) *record.Rejection {
	if len(source) > 0 && source[0] == byteOrderMark[0] {
		source = bytes.TrimPrefix(source, []byte(byteOrderMark))
	}
	d.reset(source)
	if rejection := d.appendJSON(span{0, uint32(len(source))}); rejection != nil {
		return rejection
	}
	d.openEnvelope()
	return nil
}

const byteOrderMark = "\xef\xbb\xbf"

func (d *document) appendJSON(text span) *record.Rejection {
	var p jsonParser // a literal would be built aside and copied, at a tenth of a small record's cost
	p.doc, p.text, p.base = d, d.bytes(text), text.start
	if end := p.value(skipSpace(p.text, 0), span{}, 0); end != failed {
		if end = skipSpace(p.text, end); end < len(p.text) && string(p.text[end:]) != "\x00" {
			p.fail(end, "nothing more")
			if c := p.text[end]; c == '{' && text.start == 0 {
				p.rejection.Detail += `; each: "$" reads a record of several objects`
			}
		}
	}
	return p.rejection
}

// jsonParser's methods take the index at which to start, and return the one after what they read, or failed.
type jsonParser struct {
	doc       *document
	text      []byte
	base      uint32 // where text lies in the document
	rejection *record.Rejection
}

const failed = -1

func (p *jsonParser) span(start, end int) span {
	return span{p.base + uint32(start), p.base + uint32(end)}
}

func (p *jsonParser) fail(i int, expected string) int {
	found := "the end"
	if i < len(p.text) {
		found = quote(p.text[i:min(i+16, len(p.text))])
	}
	p.rejection = record.Reject(record.Malformed, "not JSON: expected %s at byte %d, found %s", expected, i, found)
	return failed
}

// at is text[i], or past the end a zero, which is valid nowhere.
func at(text []byte, i int) byte {
	if uint(i) < uint(len(text)) {
		return text[i]
	}
	return 0
}

func skipSpace(text []byte, i int) int {
	for uint(i) < uint(len(text)) {
		if c := text[i]; c > ' ' || c != ' ' && c != '\n' && c != '\t' && c != '\r' {
			break
		}
		i++
	}
	return i
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func skipDigits(text []byte, i int) int {
	for uint(i) < uint(len(text)) && isDigit(text[i]) {
		i++
	}
	return i
}

func (p *jsonParser) value(i int, name span, depth int) int {
	switch c := at(p.text, i); {
	case c == '"':
		end := skipPlain(p.text, i+1) + 1
		text := p.span(i+1, end-1)
		if at(p.text, end-1) != '"' {
			text, end = p.unescape(i + 1)
		}
		p.doc.add(name, kindText, text)
		return end
	case isDigit(c) || c == '-' && at(p.text, i+1) < 'I':
		end := p.number(i)
		p.doc.add(name, kindNumber, p.span(i, end))
		return end
	case c == '{':
		return p.container(i+1, p.doc.add(name, kindObject, span{}), '}', depth+1)
	case c == '[':
		return p.container(i+1, p.doc.add(name, kindArray, span{}), ']', depth+1)
	}
	return p.word(i, name)
}

// container reads the members of an object or the elements of an array, up to the closing bracket.
func (p *jsonParser) container(i int, container int32, bracket byte, depth int) int {
	text := p.text
	if i = skipSpace(text, i); at(text, i) == bracket && depth <= record.MaxDepth {
		return i + 1
	}
	for depth <= record.MaxDepth && len(p.doc.nodes) <= maxValues {
		var name span
		if bracket == '}' {
			if at(text, i) != '"' {
				return p.fail(i, "a name in quotes")
			}
			if end := skipPlain(text, i+1); at(text, end) == '"' {
				name, i = p.span(i+1, end), end+1
			} else if name, i = p.unescape(i + 1); i == failed {
				return failed
			}
			if i = skipSpace(text, i); at(text, i) != ':' {
				return p.fail(i, "a colon")
			}
			i = skipSpace(text, i+1)
		}
		if i = p.value(i, name, depth); i == failed {
			return failed
		}
		switch i = skipSpace(text, i); at(text, i) {
		case ',':
			i = skipSpace(text, i+1)
		case bracket:
			p.doc.close(container)
			return i + 1
		default:
			return p.fail(i, "a comma or "+string(rune(bracket)))
		}
	}
	p.rejection = p.doc.overLimit(depth)
	return failed
}

func (p *jsonParser) number(i int) int {
	end, ok := skipNumber(p.text, i)
	if !ok {
		return p.fail(end, "a digit")
	}
	return end
}

// skipNumber finds the end of a number, or else where a digit is missing.
func skipNumber(text []byte, i int) (end int, ok bool) {
	if at(text, i) == '-' {
		i++
	}
	end = i + 1
	if at(text, i) != '0' {
		end = skipDigits(text, i)
	}
	if end > i && at(text, end) == '.' {
		i = end + 1
		end = skipDigits(text, i)
	}
	if end > i && at(text, end)|0x20 == 'e' {
		if i = end + 1; at(text, i) == '+' || at(text, i) == '-' {
			i++
		}
		end = skipDigits(text, i)
	}
	return end, end > i
}

func (p *jsonParser) word(i int, name span) int {
	for _, word := range [...]struct {
		text string
		kind kind
	}{
		{"null", kindNull}, {"true", kindBool}, {"false", kindBool},
		{"NaN", kindNumber}, {"Infinity", kindNumber}, {"-Infinity", kindNumber},
		{"nan", kindNumber}, {"inf", kindNumber}, {"-inf", kindNumber},
	} {
		if end := i + len(word.text); end <= len(p.text) && string(p.text[i:end]) == word.text {
			p.doc.add(name, word.kind, p.span(i, end))
			return end
		}
	}
	return p.fail(i, "a value")
}
