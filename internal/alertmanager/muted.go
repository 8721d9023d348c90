package alertmanager

// A key is muted by a restart with new settings, and the new process does not know what the old one had
// sent. So it asks Alertmanager, and ends what it finds.

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/record"
	"sigmawatch/internal/state"
)

const reasonMuted = "muted"

func mutingRules(cfg *config.Config) (rules []*engine.Rule) {
	for i := range cfg.Rules {
		if slices.ContainsFunc(cfg.Rules[i].Overrides, func(o config.Override) bool { return o.Mute }) {
			rules = append(rules, engine.NewRule(&cfg.Rules[i]))
		}
	}
	return rules
}

// firing lists the alerts of a rule's keys, whoever sent them.
func (c *Client) firing(ctx context.Context, rule string) (alerts []alert, _ error) {
	query := url.Values{"filter": {fmt.Sprintf("%s=%q", labelRule, rule), fmt.Sprintf(`%s=~"%s|%s"`, labelName, nameAnomaly, nameSilence)}}
	answer, err := c.call(ctx, http.MethodGet, "/api/v2/alerts?"+query.Encode(), nil)
	if err == nil {
		err = json.Unmarshal(answer, &alerts)
	}
	return alerts, err
}

// endMuted does what it can: an alert that it misses lapses, since nobody sends it any more.
func (f *feed) endMuted(ctx context.Context) {
	if time.Now().Before(f.unmuteAt) {
		return
	}
	f.unmuteAt = time.Now().Add(resendEvery)
	for _, rule := range f.muting {
		alerts, _ := f.client.firing(ctx, rule.Name)
		alerts = slices.DeleteFunc(alerts, func(a alert) bool { return a.Annotations == nil || !f.mutedHere(ctx, rule, a.Labels) })
		for batch := range slices.Chunk(alerts, batchAlerts) {
			for i := range batch {
				batch[i] = batch[i].ended(time.Now(), reasonMuted)
			}
			if f.post(ctx, batch) != nil {
				return
			}
		}
	}
}

// mutedHere leaves other replicas' keys alone: during a rollout, their owner may not have muted them yet.
func (f *feed) mutedHere(ctx context.Context, rule *engine.Rule, labels map[string]string) (muted bool) {
	var own []byte
	for _, name := range slices.Sorted(maps.Keys(rule.Labels)) {
		own = record.AppendLabel(own, name, []byte(labels[name]))
	}
	ctx, cancel := context.WithTimeout(ctx, roundEvery)
	defer cancel()
	for _, key := range state.Spellings(labels[labelKey]) {
		if rule.PolicyFor(key, record.Labels(own)).Muted {
			f.Replica.Inspect(ctx, rule.Name, key, func(_ record.Partition, s *anomaly.State) {
				muted = muted || rule.PolicyFor(key, s.Labels()).Muted
			})
		}
	}
	return muted
}
