// Package influx reads a line of InfluxDB's line protocol into a document.
package influx

import (
	"bytes"
	"slices"

	"github.com/influxdata/line-protocol/v2/lineprotocol"

	"sigmawatch/internal/decode/document"
	"sigmawatch/internal/record"
)

// Series is the path of a line's measurement with its sorted tags: the default key.
const Series = "series"

// Adapt lets a field or a tag be named without its section, and takes the names of Telegraf's JSON.
func Adapt(p *document.Path) {
	if len(p.Steps) != 1 {
		return
	}
	name := p.Steps[0].Name
	p.OrElse("fields", name)
	p.OrElse("tags", name)
	switch name {
	case "name":
		p.OrElse("measurement")
	case "timestamp":
		p.OrElse("time")
	}
}

// ParseLine builds {measurement, tags, fields, time} and, if asked, series.
func ParseLine(d *document.Document, line *lineprotocol.Decoder, withSeries bool) error {
	root := d.Add(document.Span{}, document.Object, document.Span{})
	name, err := line.Measurement()
	if err != nil {
		return err
	}
	measurement := d.Add(d.KeepString("measurement"), document.Text, d.Keep(name))
	tags := d.Add(d.KeepString("tags"), document.Object, document.Span{})
	if err := addInfluxTags(d, line); err != nil {
		return err
	}
	d.Close(tags)
	fields := d.Add(d.KeepString("fields"), document.Object, document.Span{})
	if err := addInfluxFields(d, line); err != nil {
		return err
	}
	d.Close(fields)
	time, err := line.TimeBytes()
	if time != nil {
		d.Add(d.KeepString("time"), document.Number, d.Keep(time))
	}
	if withSeries {
		d.Add(d.KeepString(Series), document.Text, spellSeries(d, measurement, tags))
	}
	d.Close(root)
	return err
}

func addInfluxTags(d *document.Document, line *lineprotocol.Decoder) error {
	for len(d.Nodes) <= document.MaxValues {
		name, value, err := line.NextTag()
		if name == nil || err != nil {
			return err
		}
		d.Add(d.Keep(name), document.Text, d.Keep(value))
	}
	return nil
}

func addInfluxFields(d *document.Document, line *lineprotocol.Decoder) error {
	for len(d.Nodes) <= document.MaxValues {
		name, k, text, err := line.NextFieldBytes()
		if name == nil || err != nil {
			return err
		}
		switch k {
		case lineprotocol.String:
			d.Add(d.Keep(name), document.Text, d.Keep(text))
		case lineprotocol.Bool:
			value, err := lineprotocol.NewValueFromBytes(k, text)
			if err != nil {
				return err
			}
			d.AddBool(d.Keep(name), value.BoolV())
		default: // the library has taken off an i or a u
			d.Add(d.Keep(name), document.Number, d.Keep(text))
		}
	}
	return nil
}

// spellSeries writes InfluxDB's series key, such as cpu,core=1,host=a. It sorts the tags.
func spellSeries(d *document.Document, measurement, tags int32) document.Span {
	sorted := d.Nodes[tags+1 : d.After(tags)]
	slices.SortStableFunc(sorted[:min(len(sorted), record.MaxKeyBytes)], func(a, b document.Node) int { return bytes.Compare(d.Bytes(a.Name), d.Bytes(b.Name)) })
	out := appendInfluxEscaped(d.Extra, d.Bytes(d.Nodes[measurement].Text))
	for _, tag := range sorted {
		out = appendInfluxEscaped(append(out, ','), d.Bytes(tag.Name))
		out = appendInfluxEscaped(append(out, '='), d.Bytes(tag.Text))
	}
	return d.Extend(out)
}

func appendInfluxEscaped(out, text []byte) []byte {
	for _, c := range text {
		if c == ',' || c == '=' || c == ' ' || c == '\\' {
			out = append(out, '\\')
		}
		out = append(out, c)
	}
	return out
}
