package group

import (
	"encoding/json"
	"sync"

	"github.com/segmentio/kafka-go"

	"sigmawatch/internal/broker/conn"
	"sigmawatch/internal/record"
)

// balancer is assign as a kafka.GroupBalancer. It outlives a member's ConsumerGroups, and so does its claim.
type balancer struct {
	mu    sync.Mutex
	claim claim
}

func (b *balancer) want(topics map[string]conn.Topic) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.claim.Partitions = map[string]int32{}
	for name, topic := range topics {
		b.claim.Partitions[name] = topic.Partitions
	}
}

func (b *balancer) own(generation int32, partitions []record.Partition) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.claim.Generation, b.claim.Owned = generation, conn.ByTopic(partitions)
}

func (*balancer) ProtocolName() string { return "sigmawatch-sticky" }

func (b *balancer) UserData() ([]byte, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return json.Marshal(b.claim)
}

// AssignGroups goes by the members' claims: kafka-go's list of partitions is empty if one topic is
// missing. A member whose claim cannot be read wants nothing.
func (*balancer) AssignGroups(members []kafka.GroupMember, _ []kafka.Partition) kafka.GroupMemberAssignments {
	claims := make(map[string]claim, len(members))
	for _, m := range members {
		var theirs claim
		if json.Unmarshal(m.UserData, &theirs) != nil {
			theirs = claim{}
		}
		claims[m.ID] = theirs
	}
	assignments := kafka.GroupMemberAssignments{}
	for id, partitions := range assign(claims) {
		assignments[id] = map[string][]int{}
		for _, p := range partitions {
			assignments[id][p.Topic] = append(assignments[id][p.Topic], int(p.Index))
		}
	}
	return assignments
}
