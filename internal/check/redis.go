package check

import (
	"context"
	"errors"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/config"
	"sigmawatch/internal/human"
	"sigmawatch/internal/record"
)

func (c *Checker) reachRedis(ctx context.Context) (up bool, _ Report) {
	if err := c.store.Probe(ctx); err != nil {
		return false, Report{failed("redis", "%v", err).with("Check redis.url, the credentials, and that this user may run scripts. Stored state was not looked at.")}
	}
	if policy := c.store.EvictionPolicy(ctx); policy != "" && policy != "noeviction" {
		return true, Report{warned("redis", "takes checkpoints at %s, but its maxmemory-policy is %s", c.store.Address(), policy).
			with("When memory runs out it may drop them. Set maxmemory-policy noeviction.")}
	}
	return true, Report{passed("redis", "takes checkpoints at %s", c.store.Address())}
}

// checkState finds what would make the daemon refuse the checkpoints that are there.
func (c *Checker) checkState(ctx context.Context, topics map[string]broker.Topic) Report {
	var report Report
	for i := range c.cfg.Rules {
		rule := &c.cfg.Rules[i]
		subject, topic := "state of "+rule.Name, topics[c.stateTopic(rule)]
		if topic.Err != nil {
			continue
		}
		if keys, err := c.storedKeys(ctx, rule, topic.Partitions); err != nil {
			report = append(report, failed(subject, "%v", err))
		} else {
			report = append(report, passed(subject, "%s stored", human.Count(keys, "key")))
		}
	}
	return report
}

func (c *Checker) storedKeys(ctx context.Context, rule *config.Rule, partitions int32) (int, error) {
	keys := 0
	for i := range partitions {
		meta, err := c.store.Meta(ctx, record.Partition{Topic: c.stateTopic(rule), Index: i})
		if err != nil {
			return 0, err
		}
		if conflict := meta.Conflict(rule); conflict != "" {
			return 0, errors.New(conflict)
		}
		keys += int(meta.Rules[rule.Name].Keys)
	}
	return keys, nil
}
