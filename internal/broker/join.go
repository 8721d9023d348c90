package broker

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/record"
)

const (
	// The type and the formats are those of any consumer, so that Kafka's tools can show the group.
	protocolType = "consumer"
	assignorName = "sigmawatch-sticky"

	leaveTimeout = 2 * time.Second
)

// rebalanceTimeout is how long the coordinator waits for each member to rejoin: time to hear of the
// rebalance, half a session to flush, and room to spare.
func (m *member) rebalanceTimeout() time.Duration { return m.client.cfg.SessionTimeout + 5*time.Second }

// join takes part in one rebalance.
func (m *member) join(ctx context.Context, topics map[string]Topic) (*Generation, error) {
	joined, err := m.requestJoin(ctx, topics)
	var assignment []byte
	if err == nil {
		assignment, err = m.requestSync(ctx, joined)
	}
	if errors.Is(err, kafka.UnknownMemberId) {
		m.id = ""
	}
	if err != nil {
		return nil, err
	}
	assigned, err := decodeAssignment(assignment)
	if err != nil {
		return nil, err
	}
	// Another member may have seen partitions that this one has not. Its next look will rejoin.
	assigned = slices.DeleteFunc(assigned, func(p record.Partition) bool { return p.Index >= topics[p.Topic].Partitions })
	m.generation, m.owned = joined.Generation, slices.Clone(assigned)
	return &Generation{Assigned: assigned, Topics: topics, client: m.client, id: joined.Generation, member: m.id}, nil
}

func (m *member) requestJoin(ctx context.Context, topics map[string]Topic) (joined *kmsg.JoinGroupResponse, err error) {
	c := m.client
	mine := claim{Partitions: map[string]int32{}, Generation: m.generation, Owned: byTopic(m.owned)}
	for name, topic := range topics {
		mine.Partitions[name] = topic.Partitions
	}
	subscription := kmsg.ConsumerMemberMetadata{Topics: slices.Sorted(maps.Keys(topics))}
	if subscription.UserData, err = json.Marshal(mine); err != nil {
		return nil, err
	}
	request := kmsg.NewPtrJoinGroupRequest()
	request.Group, request.MemberID, request.ProtocolType = c.cfg.Group, m.id, protocolType
	request.SessionTimeoutMillis, request.RebalanceTimeoutMillis = millis(c.cfg.SessionTimeout), millis(m.rebalanceTimeout())
	request.Protocols = []kmsg.JoinGroupRequestProtocol{{Name: assignorName, Metadata: subscription.AppendTo(nil)}}
	err = coordinateWaiting(ctx, c, c.group(), request, m.rebalanceTimeout(), func(response *kmsg.JoinGroupResponse) error {
		if response.ErrorCode == 0 || response.ErrorCode == int16(kafka.MemberIDRequired) {
			joined, m.id = response, response.MemberID
		}
		return codeError(response.ErrorCode)
	})
	return joined, err
}

func (m *member) requestSync(ctx context.Context, joined *kmsg.JoinGroupResponse) (assignment []byte, err error) {
	c := m.client
	request := kmsg.NewPtrSyncGroupRequest()
	request.Group, request.Generation, request.MemberID = c.cfg.Group, joined.Generation, m.id
	if joined.LeaderID == m.id {
		for id, partitions := range assign(decodeClaims(joined.Members)) {
			request.GroupAssignment = append(request.GroupAssignment,
				kmsg.SyncGroupRequestGroupAssignment{MemberID: id, MemberAssignment: encodeAssignment(partitions)})
		}
	}
	err = coordinateWaiting(ctx, c, c.group(), request, m.rebalanceTimeout(), func(response *kmsg.SyncGroupResponse) error {
		assignment = response.MemberAssignment
		return codeError(response.ErrorCode)
	})
	return assignment, err
}

// leave spares the others the wait for this member's session to run out. It works after ctx has ended.
func (m *member) leave(ctx context.Context) {
	if m.id == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTimeout)
	defer cancel()
	c := m.client
	request := kmsg.NewPtrLeaveGroupRequest()
	request.Group, request.MemberID = c.cfg.Group, m.id
	m.id, m.owned = "", nil
	err := coordinate(ctx, c, c.group(), request, func(response *kmsg.LeaveGroupResponse) error {
		return codeError(response.ErrorCode)
	})
	if err != nil && !errors.Is(err, ErrFenced) {
		c.log.Warn("could not leave the group: its partitions wait for the session timeout", "error", err)
	}
}

// decodeClaims treats a member whose subscription cannot be read as wanting nothing.
func decodeClaims(members []kmsg.JoinGroupResponseMember) map[string]claim {
	claims := make(map[string]claim, len(members))
	for _, m := range members {
		var subscription kmsg.ConsumerMemberMetadata
		var theirs claim
		if subscription.ReadFrom(m.ProtocolMetadata) != nil || json.Unmarshal(subscription.UserData, &theirs) != nil {
			theirs = claim{}
		}
		claims[m.MemberID] = theirs
	}
	return claims
}

func encodeAssignment(partitions []record.Partition) []byte {
	var assignment kmsg.ConsumerMemberAssignment
	topics := byTopic(partitions)
	for _, name := range slices.Sorted(maps.Keys(topics)) {
		assignment.Topics = append(assignment.Topics, kmsg.ConsumerMemberAssignmentTopic{Topic: name, Partitions: topics[name]})
	}
	return assignment.AppendTo(nil)
}

func decodeAssignment(encoded []byte) ([]record.Partition, error) {
	var assignment kmsg.ConsumerMemberAssignment
	if len(encoded) > 0 && assignment.ReadFrom(encoded) != nil {
		return nil, errors.New("the group's leader sent a malformed assignment")
	}
	var partitions []record.Partition
	for _, topic := range assignment.Topics {
		for _, index := range topic.Partitions {
			partitions = append(partitions, record.Partition{Topic: topic.Topic, Index: index})
		}
	}
	return partitions, nil
}
