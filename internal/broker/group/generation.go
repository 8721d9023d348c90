package group

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/broker/conn"
	"sigmawatch/internal/record"
)

// Generation is this member's share of the group, from one rebalance to the next.
type Generation struct {
	Assigned []record.Partition    // in order
	Topics   map[string]conn.Topic // those that the member subscribed to

	cluster *conn.Cluster
	id      int32
	member  string

	working context.Context // of the generation's work
	end     context.CancelFunc
}

// Commit is a partition's committed offset.
type Commit struct {
	Offset   int64
	Metadata string
}

// Commit stores offsets, also of partitions that are not assigned, in one request. It returns
// ErrFenced if the group has moved on without this member.
// Raw: Generation.CommitOffsets has no metadata, and Client.OffsetCommit stores leader epoch 0.
func (g *Generation) Commit(ctx context.Context, commits map[record.Partition]Commit) error {
	if len(commits) == 0 {
		return nil
	}
	request := kmsg.NewPtrOffsetCommitRequest()
	request.Group, request.Generation, request.MemberID = g.cluster.Config.Group, g.id, g.member
	for name, indexes := range conn.ByTopic(slices.Collect(maps.Keys(commits))) {
		topic := kmsg.OffsetCommitRequestTopic{Topic: name}
		for _, index := range indexes {
			commit := commits[record.Partition{Topic: name, Index: index}]
			topic.Partitions = append(topic.Partitions, kmsg.OffsetCommitRequestTopicPartition{
				Partition: index, Offset: commit.Offset, LeaderEpoch: -1, Metadata: &commit.Metadata,
			})
		}
		request.Topics = append(request.Topics, topic)
	}
	return g.settle(conn.Coordinate(ctx, g.cluster, g.cluster.Group(), request, func(response *kmsg.OffsetCommitResponse) (err error) {
		for _, topic := range response.Topics {
			for _, answer := range topic.Partitions {
				err = cmp.Or(err, conn.PartitionError(topic.Topic, answer.Partition, answer.ErrorCode))
			}
		}
		return err
	}))
}

// Confirm returns nil if the coordinator still counts this member in this generation, as it does
// while a rebalance is being prepared, and ErrFenced if it does not.
// Raw: Client.Heartbeat reads the error code from the wrong place.
func (g *Generation) Confirm(ctx context.Context) error {
	request := kmsg.NewPtrHeartbeatRequest()
	request.Group, request.Generation, request.MemberID = g.cluster.Config.Group, g.id, g.member
	err := conn.Coordinate(ctx, g.cluster, g.cluster.Group(), request, func(response *kmsg.HeartbeatResponse) error {
		return conn.CodeError(response.ErrorCode)
	})
	if errors.Is(err, kafka.RebalanceInProgress) {
		g.end()
		return nil
	}
	return g.settle(err)
}

// OnBehalf lets another package make a request of the group's coordinator in this member's name.
func (g *Generation) OnBehalf(_ context.Context, request func(generation int32, member string) error) error {
	return g.settle(request(g.id, g.member))
}

// End ends the generation's work, after which the member rejoins.
func (g *Generation) End() { g.end() }

// settle ends the generation if err, the group coordinator's answer, says that it is over.
func (g *Generation) settle(err error) error {
	if conn.HasCode(err, kafka.RebalanceInProgress, kafka.GroupIdNotFound) {
		err = fmt.Errorf("%w: %w", conn.ErrFenced, err)
	}
	if errors.Is(err, conn.ErrFenced) {
		g.end()
	}
	return err
}

// Committed returns the group's offsets, without an entry for a partition that has none. It waits
// while a transaction that holds one of them is pending, and at last returns ErrOffsetPending.
func Committed(ctx context.Context, c *conn.Cluster, partitions []record.Partition) (map[record.Partition]Commit, error) {
	commits := map[record.Partition]Commit{}
	if len(partitions) == 0 {
		return commits, nil
	}
	err := fetchOffsets(ctx, c, partitions, func(response *kmsg.OffsetFetchResponse) error {
		clear(commits)
		return readCommits(response, commits)
	})
	if err != nil {
		return nil, err
	}
	return commits, nil
}

// Raw: Client.OffsetFetch cannot ask whether a transaction holds an offset.
func fetchOffsets(ctx context.Context, c *conn.Cluster, partitions []record.Partition, read func(*kmsg.OffsetFetchResponse) error) error {
	request := kmsg.NewPtrOffsetFetchRequest()
	request.Group, request.RequireStable = c.Config.Group, true
	for name, indexes := range conn.ByTopic(partitions) {
		request.Topics = append(request.Topics, kmsg.OffsetFetchRequestTopic{Topic: name, Partitions: indexes})
	}
	if err := conn.Coordinate(ctx, c, c.Group(), request, read); !errors.Is(err, kafka.GroupIdNotFound) {
		return err
	}
	return nil
}

func readCommits(response *kmsg.OffsetFetchResponse, commits map[record.Partition]Commit) error {
	if err := conn.CodeError(response.ErrorCode); err != nil {
		return err
	}
	for _, topic := range response.Topics {
		for _, answer := range topic.Partitions {
			err := conn.PartitionError(topic.Topic, answer.Partition, answer.ErrorCode)
			if err != nil && !errors.Is(err, conn.ErrUnknownTopic) {
				return err
			}
			if err != nil || answer.Offset < 0 {
				continue
			}
			commit := Commit{Offset: answer.Offset}
			if answer.Metadata != nil {
				commit.Metadata = *answer.Metadata
			}
			commits[record.Partition{Topic: topic.Topic, Index: answer.Partition}] = commit
		}
	}
	return nil
}

// OffsetPending reports whether an offset of the partition waits for a marker.
func OffsetPending(ctx context.Context, c *conn.Cluster, p record.Partition) (pending bool, _ error) {
	err := fetchOffsets(ctx, c, []record.Partition{p}, func(response *kmsg.OffsetFetchResponse) error {
		err := readCommits(response, map[record.Partition]Commit{})
		if pending = errors.Is(err, conn.ErrOffsetPending); pending {
			return nil
		}
		return err
	})
	return pending, err
}
