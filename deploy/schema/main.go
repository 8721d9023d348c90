// Command schema rewrites the part of the chart's values.schema.json that describes `config`, from
// the daemon's own types and choices. What else the daemon refuses, the chart's configCheck finds.
package main

//go:generate go run .

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"

	"sigmawatch/internal/config"
)

const (
	schemaFile = "../helm/sigmawatch/values.schema.json"
	// start begins the last of the file's definitions. All that comes before it is written by hand.
	start = "\n    \"config\": {\"description\": \"Written by `make schema`.\", "
)

func main() {
	text, err := regenerated()
	if err == nil {
		err = os.WriteFile(schemaFile, []byte(text), 0o644)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

// regenerated is what the file should hold.
func regenerated() (string, error) {
	text, err := os.ReadFile(schemaFile)
	if err != nil {
		return "", err
	}
	byHand, _, found := strings.Cut(string(text), start)
	if !found {
		return "", errors.New(schemaFile + " lacks the line that begins with" + start)
	}
	dir, err := os.MkdirTemp("", "sigmawatch-schema-")
	if err != nil {
		return "", err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	d := &describer{dir: dir}
	generated := d.describe("", reflect.TypeFor[config.Config](), "    ")
	return byHand + start + generated[1:] + "\n  }\n}\n", d.err
}
