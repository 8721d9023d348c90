package config

import (
	"reflect"
	"strings"
	"testing"
	"time"
)

func TestSetChangesOneKeyOfARule(t *testing.T) {
	base := func() Rule {
		r := DefaultRule()
		r.Warmup, r.Key, r.Where = 7, []string{"a", "b"}, map[string][]string{"op": {"c"}}
		return r
	}
	for settings, change := range map[string]func(*Rule){
		"threshold=6":            func(r *Rule) { r.Threshold = 6 },
		"silence=1d":             func(r *Rule) { r.Silence = 24 * time.Hour },
		"warmup=":                func(r *Rule) { r.Warmup = 100 },
		"time=@header.at":        func(r *Rule) { r.Time = "@header.at" },
		"key=[x, y]":             func(r *Rule) { r.Key = []string{"x", "y"} },
		"key[1]=z;key.2=w":       func(r *Rule) { r.Key = []string{"a", "z", "w"} },
		"where.after.id=[1, 02]": func(r *Rule) { r.Where["after.id"] = []string{"1", "02"} },
		"where.op=":              func(r *Rule) { delete(r.Where, "op") },
		"where={a: b}":           func(r *Rule) { r.Where = map[string][]string{"a": {"b"}} },
		"labels.site=meta.site":  func(r *Rule) { r.Labels = map[string]string{"site": "meta.site"} },
		"window.size=1m;window.grace=1s;window.of=sum;window.grace=": func(r *Rule) {
			r.Window = new(DefaultWindow())
			r.Window.Size, r.Window.Of = time.Minute, OfSum
		},
		"window={size: 1m};window=": func(*Rule) {},
	} {
		got, want := base(), base()
		for setting := range strings.SplitSeq(settings, ";") {
			key, text, _ := strings.Cut(setting, "=")
			if err := got.Set(key, text); err != nil {
				t.Errorf("%s: %v", setting, err)
			}
		}
		if change(&want); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", settings, got)
		}
	}
}

func TestSetNamesWhatIsWrong(t *testing.T) {
	for setting, want := range map[string]string{
		"treshold=6":    "treshold: unknown key; the keys here are",
		"window.sise=1": "window.sise: unknown key; the keys here are",
		"threshold=x":   `threshold: "x": expected a number`,
		"threshold.a=1": "threshold has no keys under it",
		"key.5=a":       "expected a number from 0 to 0",
		"key=[a":        `key: "[a"`,
	} {
		key, text, _ := strings.Cut(setting, "=")
		if err := new(DefaultRule()).Set(key, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", setting, err)
		}
	}
}
