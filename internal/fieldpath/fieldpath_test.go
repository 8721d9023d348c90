package fieldpath

import (
	"reflect"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]Path{
		"value":         {Element, []Step{{Name: "value"}}},
		"items.0.price": {Element, []Step{{Name: "items"}, {Name: "0"}, {Name: "price"}}},
		`PM2\.5`:        {Element, []Step{{Name: "PM2.5"}}},
		`a.*.\*`:        {Element, []Step{{Name: "a"}, {Name: "*", All: true}, {Name: "*"}}},
		"@timestamp":    {Element, []Step{{Name: "@timestamp"}}},
		`\@key`:         {Element, []Step{{Name: "@key"}}},
		"$":             {Start: Root},
		"$.site":        {Root, []Step{{Name: "site"}}},
		"@key":          {Start: RecordKey},
		"@key.id":       {RecordKey, []Step{{Name: "id"}}},
		"@header.a.b":   {Header, []Step{{Name: "a.b"}}},
	} {
		if got, err := Parse(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("Parse(%q) = %+v, %v; want %+v", text, got, err, want)
		}
	}
	for _, text := range []string{"", ".", "a..b", "a.", `a\`, "$.", "@header", "@header."} {
		if got, err := Parse(text); err == nil {
			t.Errorf("Parse(%q) = %+v, want an error", text, got)
		}
	}
}
