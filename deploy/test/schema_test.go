package test

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"sigmawatch/internal/config"
)

var secretType = reflect.TypeFor[config.Secret]()

// configKeys maps each of the daemon's keys, such as kafka.tls.ca_file or rules.name, to its type.
func configKeys() map[string]reflect.Type {
	keys := map[string]reflect.Type{}
	var walk func(key string, kind reflect.Type)
	walk = func(key string, kind reflect.Type) {
		if kind == reflect.TypeFor[[]config.Rule]() {
			kind = kind.Elem()
		}
		if kind.Kind() != reflect.Struct {
			keys[key[1:]] = kind
			return
		}
		for _, field := range reflect.VisibleFields(kind) {
			if !field.Anonymous && field.IsExported() {
				walk(key+"."+field.Tag.Get("koanf"), field.Type)
			}
		}
	}
	walk("", reflect.TypeFor[config.Config]())
	return keys
}

func TestConfigPassesThroughAsItIs(t *testing.T) {
	t.Parallel()
	shipped, err := filepath.Glob(root + "/configs/*.yaml")
	if err != nil || len(shipped) == 0 {
		t.Fatal("no example configs", err)
	}
	for _, path := range append(shipped, "testdata/awkward.yaml") {
		want, err := config.Load(path, nil)
		must(t, err)
		want.HTTP.Listen = ":9464"
		r := render(t, "config:\n  "+strings.ReplaceAll(readFile(t, path), "\n", "\n  "))
		equal(t, path, loadedConfig(t, r, nil), want)
	}
}

// Helm makes a string of every number with a point that is given with --set.
func TestSetCanGiveAFraction(t *testing.T) {
	t.Parallel()
	_, err := helm(t, []string{"template", chart, "--set", "config.rules[0].name=a,config.rules[0].topic=b,config.rules[0].threshold=3.5"})
	must(t, err)
}
