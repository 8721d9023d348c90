package checkpoint

import (
	"reflect"
	"testing"

	"sigmawatch/internal/record"
)

// The fields are as a release wrote them, and are never edited.
func TestMetaOfFormatVersion1Opens(t *testing.T) {
	got, err := ParseMeta(map[string]string{
		"version": "1", "owner": "token", "sequence": "12", "offset": "9007199254740993",
		"lineage":     `{"topic_id":"kYb0jE2PRHm7Ue8u5p1fXQ","epoch":2,"learn_from":5,"alert_from":70}`,
		"routed":      `{"18446744073709551557":{"offset":41,"epoch":1,"index":3}}`,
		"rule:amount": `{"key":"bank, account","transform":"log"}`, "keys:amount": "4",
	})
	want := Meta{
		Owner: "token", Sequence: 12,
		Progress: Progress{
			Lineage: Lineage{TopicID: "kYb0jE2PRHm7Ue8u5p1fXQ", Epoch: 2, LearnFrom: 5, AlertFrom: 70},
			Offset:  9007199254740993,
			Routed:  map[uint64]record.Position{18446744073709551557: {Offset: 41, Epoch: 1, Index: 3}},
		},
		Rules: map[string]RuleMeta{"amount": {Definition: Definition{"key": "bank, account", "transform": "log"}, Keys: 4}},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}
