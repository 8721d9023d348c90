package decode

import (
	"github.com/cespare/xxhash/v2"

	"sigmawatch/internal/record"
)

// DistinctValue is what a reading holds under `window: {of: distinct}`: the top 52 bits of the text's XXH64,
// which a float64 holds exactly. Windows store it, so it must never change.
func DistinctValue(text []byte) float64 { return float64(xxhash.Sum64(text) >> 12) }

func (d *Decoder) readDistinct(p *path, element place, into *float64) bool {
	doc, n := d.locate(p, element)
	if n == none && p.text == "value" && d.isBare(element) {
		n = element.node
	}
	k, text := doc.scalar(n)
	switch k {
	case kindNull:
		return d.missing(p, element, n)
	case kindObject, kindArray:
		return d.reject(doc.notOneValue(record.BadValue, p, n))
	}
	*into = DistinctValue(d.asText(k, text))
	return true
}
