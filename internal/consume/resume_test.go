package consume

import (
	"reflect"
	"testing"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
)

func TestResume(t *testing.T) {
	type lineage = checkpoint.Lineage
	at := func(l lineage, offset int64) *checkpoint.Progress {
		return &checkpoint.Progress{Lineage: l, Offset: offset}
	}
	ours := func(l lineage, offset int64) *broker.Commit {
		return &broker.Commit{Offset: offset, Metadata: l.String()}
	}
	log := func(id string, start, end int64, committed *broker.Commit) logState {
		return logState{Bounds: broker.Bounds{Start: start, End: end}, topicID: id, committed: committed}
	}
	a, b := lineage{TopicID: "a"}, lineage{TopicID: "b", Epoch: 1}
	for name, c := range map[string]struct {
		stored *checkpoint.Progress
		log    logState
		want   resumption
	}{
		"a new group loses nothing to retention": {
			nil, log("a", 30, 90, nil), resumption{Progress: *at(lineage{TopicID: "a", LearnFrom: 30}, 30)}},
		"the commit mutes what follows the checkpoint": {
			at(a, 40), log("a", 0, 90, ours(a, 60)), resumption{Progress: *at(a, 40), floor: 60}},
		"a rebuild within retention": {
			nil, log("a", 30, 90, ours(a, 60)), resumption{Progress: *at(a, 30), floor: 60, relearns: true}},
		"a rebuild past retention": {
			nil, log("a", 70, 90, ours(a, 60)), resumption{Progress: *at(a, 70), floor: 60, lost: 10, relearns: true}},
		"the commit knows of a later log": {
			at(a, 40), log("b", 0, 90, ours(b, 60)), resumption{Progress: *at(b, 0), floor: 60, relearns: true}},
		"a commit in the new log mutes, though its owner knew of no earlier one": {
			at(a, 40), log("b", 0, 90, ours(lineage{TopicID: "b"}, 60)), resumption{Progress: *at(b, 0), floor: 60, reset: "recreated", relearns: true}},
		"a commit in an earlier log mutes nothing": {
			at(b, 5), log("b", 0, 90, ours(a, 60)), resumption{Progress: *at(b, 5)}},
		"another tool's commit, past the end": {
			nil, log("a", 0, 90, &broker.Commit{Offset: 500}), resumption{Progress: *at(lineage{TopicID: "a", AlertFrom: 90}, 0), floor: 90}},
		"another tool's commit, behind the checkpoint": {
			at(a, 40), log("a", 0, 90, &broker.Commit{Offset: 0}), resumption{Progress: *at(a, 40)}},
		"truncated": {
			at(a, 40), log("a", 0, 35, ours(a, 60)), resumption{Progress: *at(lineage{TopicID: "a", Epoch: 1, LearnFrom: 35}, 35), reset: "truncated"}},
		"recreated shorter, on a broker without ids": {
			at(lineage{}, 40), log("", 0, 35, nil), resumption{Progress: *at(lineage{Epoch: 1}, 0), reset: "recreated"}},
		"the broker has begun to give ids": {
			at(lineage{}, 40), log("a", 0, 90, ours(lineage{}, 60)), resumption{Progress: *at(a, 40), floor: 60}},
	} {
		if got := resume(c.stored, c.log); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s:\n got %+v\nwant %+v", name, got, c.want)
		}
	}
}
