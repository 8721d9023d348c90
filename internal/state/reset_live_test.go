package state

import (
	"context"
	"testing"
	"time"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/checkpoint"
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
