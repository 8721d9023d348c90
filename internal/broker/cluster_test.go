//go:build real && cluster

package broker

import (
	"errors"
	"slices"
	"strconv"
	"sync"
	"testing"

	"sigmawatch/internal/testenv"
)

// Three partitions have a leader on each broker, so stopping a broker moves one.
func TestClusterLeadersChange(t *testing.T) {
	cluster := realKafka(t, testenv.KafkaOptions{Brokers: 3})
	c := open(t, settings(cluster.Brokers))
	partitions := partitionsOf(newTopic(t, c, 3, nil), 3)
	const rounds = 300
	values := numbered(rounds, 1)
	var readers sync.WaitGroup
	t.Cleanup(readers.Wait)
	done := make(chan bool, len(partitions))
	for _, p := range partitions {
		from := c.Follow(t.Context(), p, "", 0)
		readers.Go(func() {
			defer func() { done <- true }()
			var got []string
			for fetched := range from {
				if errors.Is(fetched.Err, ErrOutOfRange) || errors.Is(fetched.Err, ErrRecreated) {
					t.Error(fetched.Err)
				}
				if fetched.Err != nil {
					continue
				}
				for rec, skipped := range fetched.Records {
					got = append(got, show(rec, skipped))
				}
				if got = slices.Compact(got); len(got) >= rounds { // a write may be repeated
					break
				}
			}
			if !slices.Equal(got, values) {
				t.Errorf("%s: got %q", p, got)
			}
		})
	}
	for round := range rounds {
		switch round {
		case 100:
			cluster.Stop(1)
			check(t, cluster.Start(1))
		case 200:
			cluster.Process(2).Kill()
		}
		var messages []Message
		for _, p := range partitions {
			messages = append(messages, messagesFor(p, strconv.Itoa(round))...)
		}
		eventually(t, "publishing", func() bool { return c.Publish(t.Context(), messages) == nil })
	}
	for range partitions {
		receive(t, done)
	}
}
