package state

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/config"
)

func TestResetKeyAsksARunningGroup(t *testing.T) {
	for want, answer := range map[string]func(w *world, requests map[string]checkpoint.Reset, interrupt func()){
		`Forgot key "spread" under heat.`: func(w *world, requests map[string]checkpoint.Reset, _ func()) {
			for id, request := range requests {
				request.Done = true
				_ = w.Store.PutResets(t.Context(), map[string]checkpoint.Reset{id: request})
			}
		},
		"run the command again: interrupted": func(w *world, requests map[string]checkpoint.Reset, interrupt func()) {
			for id, request := range requests {
				request.Done = request.Partition == 0 // one of two is not enough
				_ = w.Store.PutResets(t.Context(), map[string]checkpoint.Reset{id: request})
			}
			time.AfterFunc(2*pollEvery, interrupt)
		},
		"has gone from Redis": func(w *world, _ map[string]checkpoint.Reset, _ func()) {
			w.redis.Del(t.Context(), "sigmawatch:plant:{resets}")
		},
	} {
		w := filled(t)
		before, owner := w.dump(), w.meta(0).Owner
		w.members = func() (int, error) { return 2, nil }
		must(t, w.Store.PutResets(t.Context(), map[string]checkpoint.Reset{"of a killed command": {Expires: time.Now()}}))
		ctx, interrupt := context.WithCancel(t.Context())
		go func() {
			for backoff.Sleep(ctx, time.Millisecond) == nil {
				if requests, _ := w.Store.Resets(ctx); len(requests) == 2 {
					answer(w, requests, interrupt)
					return
				}
			}
		}()
		done, err := w.ResetKey(ctx, w, "", "spread")
		if interrupt(); err != nil {
			done = err.Error()
		}
		expectText(t, done, want)
		w.expectDump(before) // the keys are the owners' to remove
		expect(t, "the owner", w.meta(0).Owner, owner)
	}
}

func TestResetKeyDoesNotWaitForARuleThatNobodyRuns(t *testing.T) {
	w := filled(t)
	w.members, w.Config.Rules = func() (int, error) { return 1, nil }, w.Config.Rules[1:]
	_, err := w.ResetKey(t.Context(), w, "", "spread")
	expectError(t, err, "nothing was changed", "only while group")
}

func TestAKeyIsDescribedUnderItsOverride(t *testing.T) {
	w := filled(t)
	w.Config.Rules[0].Overrides = []config.Override{
		{Keys: []string{"pump-2"}, Mute: true},
		{Keys: []string{"pump-*"}, Threshold: new(5.0), Direction: new("above"), Limits: config.Limits{Low: new(-1.0)}},
	}
	expectText(t, w.show("heat", "pump-1"), "normal range up to 22, expected 12", "limits low -1", "override overrides[1], for keys pump-*", "threshold 5, alerts only above")
	expectText(t, w.show("heat", "pump-2"), "status warming up, muted")

	var lines strings.Builder
	must(t, w.List(t.Context(), Query{Rule: "heat"}, NewJSONList(&lines, false)))
	expectText(t, lines.String(),
		`"status":"normal","last":14,"range":{"low":null,"high":22,"expected":12},"episode":null,"limits":{"low":-1},"override":1}`,
		`"status":"warming up","last":1,"range":null,"episode":null,"override":0,"muted":true}`,
		`"since":"2026-03-14T09:03:00Z","peak_z":69,"signal":"value","severity":"critical"}}`)
	keys, err := w.Get(t.Context(), "heat", "fan-1")
	must(t, err)
	line, err := json.Marshal(keys[0].Describe())
	must(t, err)
	expectText(t, lines.String(), string(line))
}
