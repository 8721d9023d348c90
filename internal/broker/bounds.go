package broker

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/record"
)

// Bounds are the offsets at which a partition can be read: from Start up to, but not including, End.
type Bounds struct {
	Start int64
	End   int64 // the last stable offset
}

// The protocol's isolation levels, and its stand-ins for a time in ListOffsets.
const (
	readUncommitted int8 = 0
	readCommitted   int8 = 1

	latestOffset   int64 = -1
	earliestOffset int64 = -2
)

// electionPatience is how long a call waits for a partition to get a leader before it says so.
const electionPatience = 2 * time.Second

// Bounds asks the partitions' leaders. With an error, the map still holds those that answered.
func (c *Client) Bounds(ctx context.Context, partitions []record.Partition) (map[record.Partition]Bounds, error) {
	found := make(map[record.Partition]Bounds, len(partitions))
	err := persist(ctx, electionPatience, leaderMoved, func() error {
		return c.findBounds(ctx, partitions, found)
	})
	return found, err
}

// findBounds adds to found those of the partitions that it lacks.
func (c *Client) findBounds(ctx context.Context, partitions []record.Partition, found map[record.Partition]Bounds) error {
	layouts, failure := c.describe(ctx, slices.Collect(maps.Keys(byTopic(partitions))), plainly)
	if failure != nil {
		return failure
	}
	epochs := map[string]map[record.Partition]int32{} // by leader
	for _, p := range partitions {
		if _, done := found[p]; done {
			continue
		}
		led, err := layouts[p.Topic].leaderOf(p)
		if err != nil {
			failure = cmp.Or(failure, err)
			continue
		}
		if epochs[led.address] == nil {
			epochs[led.address] = map[record.Partition]int32{}
		}
		epochs[led.address][p] = led.epoch
	}
	for address, led := range epochs {
		bounds, err := c.node(address).bounds(ctx, led, readCommitted)
		maps.Copy(found, bounds)
		failure = cmp.Or(failure, err)
	}
	return failure
}

// bounds asks about partitions that this broker should lead, at the given leader epochs.
func (n *node) bounds(ctx context.Context, epochs map[record.Partition]int32, isolation int8) (map[record.Partition]Bounds, error) {
	starts, startErr := n.listOffsets(ctx, epochs, earliestOffset, isolation)
	if len(starts) == 0 {
		return nil, startErr
	}
	ends, endErr := n.listOffsets(ctx, epochs, latestOffset, isolation)
	bounds := make(map[record.Partition]Bounds, len(ends))
	for p, end := range ends {
		if start, ok := starts[p]; ok {
			bounds[p] = Bounds{Start: start, End: end}
		}
	}
	return bounds, cmp.Or(startErr, endErr)
}

// Raw: Client.ListOffsets sends no leader epoch, so a deposed leader would answer.
func (n *node) listOffsets(ctx context.Context, epochs map[record.Partition]int32, at int64, isolation int8) (map[record.Partition]int64, error) {
	request := kmsg.NewPtrListOffsetsRequest()
	request.IsolationLevel = isolation
	for name, indexes := range byTopic(slices.Collect(maps.Keys(epochs))) {
		topic := kmsg.ListOffsetsRequestTopic{Topic: name}
		for _, index := range indexes {
			topic.Partitions = append(topic.Partitions, kmsg.ListOffsetsRequestTopicPartition{
				Partition: index, CurrentLeaderEpoch: epochs[record.Partition{Topic: name, Index: index}], Timestamp: at,
			})
		}
		request.Topics = append(request.Topics, topic)
	}
	response, failure := call[*kmsg.ListOffsetsResponse](ctx, n, request)
	if failure != nil {
		return nil, failure
	}
	offsets := make(map[record.Partition]int64, len(epochs))
	for _, topic := range response.Topics {
		for _, answer := range topic.Partitions {
			if err := partitionError(topic.Topic, answer.Partition, answer.ErrorCode); err != nil {
				failure = cmp.Or(failure, err)
				continue
			}
			offsets[record.Partition{Topic: topic.Topic, Index: answer.Partition}] = answer.Offset
		}
	}
	if failure == nil && len(offsets) < len(epochs) {
		failure = fmt.Errorf("a partition's offsets: %w", errUnanswered)
	}
	return offsets, atBroker(n.address, failure)
}

func partitionError(topic string, index int32, code int16) error {
	if code == 0 {
		return nil
	}
	return fmt.Errorf("partition %s: %w", record.Partition{Topic: topic, Index: index}, codeError(code))
}

// byTopic groups partitions as requests list them.
func byTopic(partitions []record.Partition) map[string][]int32 {
	topics := map[string][]int32{}
	for _, p := range partitions {
		topics[p.Topic] = append(topics[p.Topic], p.Index)
	}
	return topics
}
