package main

import (
	"os"
	"testing"
)

func TestTheChartsSchemaHasTheDaemonsKeys(t *testing.T) {
	want, err := regenerated()
	if err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(schemaFile); err != nil || string(got) != want {
		t.Fatal("the chart's values.schema.json is stale: run `make schema`", err)
	}
}
