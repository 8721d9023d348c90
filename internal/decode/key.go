package decode

import (
	"slices"

	"sigmawatch/internal/fieldpath"
	"sigmawatch/internal/record"
)

// AppendKeyPart adds part number index, of so many parts, to a key. Parts are joined by "/", and a
// backslash goes before a slash or a backslash in one, so that different lists never make the same key.
// An only part stays as it is.
func AppendKeyPart(key, part []byte, index, parts int) []byte {
	if parts == 1 {
		return append(key, part...)
	}
	if index > 0 {
		key = append(key, '/')
	}
	for _, c := range part {
		if c == '/' || c == '\\' {
			key = append(key, '\\')
		}
		key = append(key, c)
	}
	return key
}

func (d *Decoder) readKey(element place, into *[]byte) bool {
	start, parts := len(d.keys), len(d.rule.key)
	var key []byte
	for i, p := range d.rule.key {
		doc, n := d.locate(p, element)
		k, text := doc.scalar(n)
		switch {
		case k == kindNull:
			return d.missing(p, element, n)
		case k == kindObject || k == kindArray:
			return d.reject(doc.notOneValue(record.BadKey, p, n))
		case len(text) > record.MaxKeyBytes:
			return d.reject(keyTooLarge(p))
		case k == kindText && parts == 1:
			key = text
			continue
		case k == kindNumber:
			var ok bool
			if d.keys, ok = appendCanonical(AppendKeyPart(d.keys, nil, i, parts), text); !ok {
				return d.reject(record.Reject(record.BadKey, "%s is %s", p, show(k, text)))
			}
		default:
			d.keys = AppendKeyPart(d.keys, text, i, parts)
		}
		if key = d.keys[start:]; len(key) > record.MaxKeyBytes {
			return d.reject(keyTooLarge(p))
		}
	}
	if p := d.rule.key[0]; len(key) < parts { // nothing but the slashes
		return d.reject(record.Reject(record.BadKey, "%s is empty", p))
	} else if parts == 1 && d.rule.readsWhole() && p.start == fieldpath.Element { // the document is reused for the next entry
		d.keys = append(d.keys[:start], key...)
		key = d.keys[start:]
	}
	*into = slices.Clip(key)
	return true
}

func keyTooLarge(p *path) *record.Rejection {
	return record.Reject(record.TooLarge, "%s makes a key of more than %d bytes", p, record.MaxKeyBytes)
}
