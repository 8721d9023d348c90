package decode

import (
	"bytes"
	"slices"

	"github.com/influxdata/line-protocol/v2/lineprotocol"

	"sigmawatch/internal/record"
)

// influxSeries is the path of a line's measurement with its sorted tags: the default key.
const influxSeries = "series"

// adaptToInflux lets a field or a tag be named without its section, and takes the names of Telegraf's JSON.
func adaptToInflux(p *path) {
	if len(p.steps) != 1 {
		return
	}
	name := p.steps[0].name
	p.orElse("fields", name)
	p.orElse("tags", name)
	switch name {
	case "name":
		p.orElse("measurement")
	case "timestamp":
		p.orElse("time")
	}
}

// readInflux reads each line as a document of its own.
func (d *Decoder) readInflux() {
	doc := &d.value
	lines := lineprotocol.NewDecoderWithBytes(bytes.TrimPrefix(d.rec.Value, []byte(byteOrderMark)))
	var unmatched *record.Rejection
	for work := 0; !d.exhausted() && lines.Next(); work = doc.work {
		doc.reset(nil)
		doc.work = work
		earlier := d.rejection
		if err := doc.parseInfluxLine(lines, d.rule.usesSeries); err != nil {
			d.reject(record.Reject(record.Malformed, "not line protocol: %.200q", err))
		} else if rejection := doc.overLimit(0); rejection != nil {
			d.reject(rejection)
		} else if _, n := d.locate(d.rule.value, doc.top); n != none || d.rule.counts {
			d.readElement(doc.top)
		} else if unmatched == nil && earlier == nil {
			// One measurement's fields are often spread over lines, so this is a fault only if no line has the field.
			d.readElement(doc.top)
			unmatched, d.rejection = d.rejection, nil
		}
	}
	if len(d.readings) == 0 {
		d.reject(unmatched)
	}
}

// parseInfluxLine builds {measurement, tags, fields, time} and, if asked, series.
func (d *document) parseInfluxLine(line *lineprotocol.Decoder, withSeries bool) error {
	root := d.add(span{}, kindObject, span{})
	name, err := line.Measurement()
	if err != nil {
		return err
	}
	measurement := d.add(d.keepString("measurement"), kindText, d.keep(name))
	tags := d.add(d.keepString("tags"), kindObject, span{})
	if err := d.addInfluxTags(line); err != nil {
		return err
	}
	d.close(tags)
	fields := d.add(d.keepString("fields"), kindObject, span{})
	if err := d.addInfluxFields(line); err != nil {
		return err
	}
	d.close(fields)
	time, err := line.TimeBytes()
	if time != nil {
		d.add(d.keepString("time"), kindNumber, d.keep(time))
	}
	if withSeries {
		d.add(d.keepString(influxSeries), kindText, d.spellSeries(measurement, tags))
	}
	d.close(root)
	return err
}

func (d *document) addInfluxTags(line *lineprotocol.Decoder) error {
	for len(d.nodes) <= maxValues {
		name, value, err := line.NextTag()
		if name == nil || err != nil {
			return err
		}
		d.add(d.keep(name), kindText, d.keep(value))
	}
	return nil
}

func (d *document) addInfluxFields(line *lineprotocol.Decoder) error {
	for len(d.nodes) <= maxValues {
		name, k, text, err := line.NextFieldBytes()
		if name == nil || err != nil {
			return err
		}
		switch k {
		case lineprotocol.String:
			d.add(d.keep(name), kindText, d.keep(text))
		case lineprotocol.Bool:
			value, err := lineprotocol.NewValueFromBytes(k, text)
			if err != nil {
				return err
			}
			d.addBool(d.keep(name), value.BoolV())
		default: // the library has taken off an i or a u
			d.add(d.keep(name), kindNumber, d.keep(text))
		}
	}
	return nil
}

// spellSeries writes InfluxDB's series key, such as cpu,core=1,host=a. It sorts the tags.
func (d *document) spellSeries(measurement, tags int32) span {
	sorted := d.nodes[tags+1 : d.after(tags)]
	slices.SortStableFunc(sorted[:min(len(sorted), record.MaxKeyBytes)], func(a, b node) int { return bytes.Compare(d.bytes(a.name), d.bytes(b.name)) })
	out := appendInfluxEscaped(d.extra, d.bytes(d.nodes[measurement].text))
	for _, tag := range sorted {
		out = appendInfluxEscaped(append(out, ','), d.bytes(tag.name))
		out = appendInfluxEscaped(append(out, '='), d.bytes(tag.text))
	}
	return d.extend(out)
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
