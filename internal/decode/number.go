package decode

import (
	"bytes"
	"errors"
	"math"
	"strconv"

	"sigmawatch/internal/decode/document"
	"sigmawatch/internal/decode/lex"
	"sigmawatch/internal/decode/numbers"
	"sigmawatch/internal/record"
)

// parseBareNumber fills the document from a record of format number. JSON covers a number in quotes,
// or in a Connect envelope.
func parseBareNumber(d *document.Document, source []byte) *record.Rejection {
	source = bytes.TrimSpace(bytes.TrimPrefix(source, []byte(document.ByteOrderMark)))
	if c := lex.At(source, 0); c == '"' || c == '{' {
		return d.ParseJSON(source)
	}
	if _, err := numbers.ParseFloat(source); errors.Is(err, strconv.ErrSyntax) {
		return record.Reject(record.Malformed, "%s is not a number", lex.Quote(source))
	}
	d.Reset(source)
	d.Add(document.Span{}, document.Number, document.Span{Start: 0, End: uint32(len(source))})
	return nil
}

// finite reads the number of a reading.
func finite(p *document.Path, k document.Kind, text []byte) (float64, *record.Rejection) {
	x, err := numbers.ParseFloat(bytes.TrimSpace(text))
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, record.Reject(record.Overflow, "%s is %s, too large for a 64-bit float", p, document.Show(k, text))
	case err != nil:
		return 0, record.Reject(record.BadValue, "%s is %s, not a number%s", p, document.Show(k, text), numberHint(k, text))
	case math.IsNaN(x) || math.IsInf(x, 0):
		return 0, record.Reject(record.NonFinite, "%s is %s", p, document.Show(k, text))
	}
	return x, nil
}

func numberHint(k document.Kind, text []byte) string {
	if k == document.Bytes || k == document.Text && len(text) > 0 && len(text)%4 == 0 && !bytes.ContainsAny(text, " ,.-") {
		return "; if it is a Kafka Connect decimal, set decimal: base64 and its scale"
	}
	return ""
}
