package main

import (
	"encoding/json"
	"testing"
)

func TestSummary(t *testing.T) {
	for want, figures := range map[string][]float64{"200 (1.50–3000)": {3000, 1.5, 200}, "15.0 (10.0–20.0)": {20, 10}, "0": {0, 0, 0}} {
		if got := summary(figures); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestContendersMustFindTheSameAnomalies(t *testing.T) {
	spike := finding{Key: "a", N: 100, Value: 40, Z: 15}
	first, err := agree(nil, map[finding]int{spike: 1})
	if _, again := agree(first, map[finding]int{spike: 1}); err != nil || again != nil {
		t.Fatal(err, again)
	}
	for name, found := range map[string]map[finding]int{
		"none": {}, "a repeat": {spike: 2}, "another z": {{Key: "a", N: 100, Value: 40, Z: 15.000000000000002}: 1},
	} {
		if _, err := agree(first, found); err == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func TestARoundHasEveryKeyOnceInAbout90Bytes(t *testing.T) {
	const keys = 100
	readings, seen := newFleet(keys), map[string]int{}
	for i := range 3 * keys {
		sensor, value, millis := readings.next()
		r := newRecord("t", sensor, value, millis)
		var body struct {
			Key string `json:"sensor_id"`
		}
		if err := json.Unmarshal(r.Value, &body); err != nil || body.Key != string(r.Key) || len(r.Value) < 85 || len(r.Value) > 95 {
			t.Fatalf("%s, keyed %s: %v", r.Value, r.Key, err)
		}
		if seen[body.Key]++; seen[body.Key] != i/keys+1 {
			t.Fatalf("%s comes twice in a round", body.Key)
		}
	}
}
