package test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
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
			if !field.Anonymous {
				walk(key+"."+field.Tag.Get("koanf"), field.Type)
			}
		}
	}
	walk("", reflect.TypeFor[config.Config]())
	return keys
}

type schema struct {
	Ref                  string `json:"$ref"`
	Type                 json.RawMessage
	Enum                 []string
	Items                *schema
	Properties           map[string]*schema
	AdditionalProperties json.RawMessage
	Definitions          map[string]*schema
}

// schemaKeys is configKeys as the values schema has it.
func schemaKeys(t *testing.T) map[string]*schema {
	t.Helper()
	var top schema
	must(t, json.Unmarshal([]byte(readFile(t, chart, "values.schema.json")), &top))
	keys := map[string]*schema{}
	var walk func(key string, s *schema)
	walk = func(key string, s *schema) {
		if key == ".rules" {
			s = s.Items
		}
		s = cmp.Or(top.Definitions[strings.TrimPrefix(s.Ref, "#/definitions/")], s)
		if s.Properties == nil {
			keys[key[1:]] = s
			return
		}
		equal(t, "additionalProperties of config"+key, string(s.AdditionalProperties), "false")
		for name, property := range s.Properties {
			walk(key+"."+name, property)
		}
	}
	walk("", top.Properties["config"])
	return keys
}

func TestSchemaHasTheDaemonsKeysAndTypes(t *testing.T) {
	t.Parallel()
	inDaemon, inSchema := configKeys(), schemaKeys(t)
	jsonTypes := map[string]string{
		"bool": "boolean", "int": "integer", "int64": "integer", "float64": "number",
		"[]string": "array", "map[string][]string": "object",
	}
	for key, kind := range inDaemon {
		want := cmp.Or(jsonTypes[kind.String()], "string")
		if s := inSchema[key]; s == nil || s.Enum == nil && !strings.Contains(string(s.Type), want) {
			t.Errorf("values.schema.json must allow a %s at config.%s", want, key)
		}
		delete(inSchema, key)
	}
	equal(t, "keys that only the schema has", slices.Collect(maps.Keys(inSchema)), nil)
}

// The daemon lists a key's choices when it refuses a value.
func TestSchemaHasTheDaemonsChoices(t *testing.T) {
	t.Parallel()
	for key, s := range schemaKeys(t) {
		if s.Enum == nil {
			continue
		}
		variable := strings.ToUpper(strings.NewReplacer("rules.", "rules__0__", ".", "__").Replace(key))
		cfg, err := config.Load("", []string{"SIGMAWATCH_" + variable + "=?"})
		must(t, err)
		choices := slices.DeleteFunc(s.Enum, func(choice string) bool { return choice == strings.ToUpper(choice) })
		want := "expected one of " + strings.Join(choices, ", ") + "\n"
		if got := fmt.Sprintln(cfg.Validate(config.ForRun)); !strings.Contains(got, want) {
			t.Errorf("%s: the schema has %v, but the daemon says:\n%s", key, choices, got)
		}
	}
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
