package conn

import (
	"context"
	"math"
	"slices"
	"strconv"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Offers returns an ErrUnsupported for the first of the requests that the cluster has no usable version of.
func (c *Cluster) Offers(ctx context.Context, keys ...kmsg.Key) error {
	for _, key := range keys {
		if _, _, err := anyBroker(ctx, c, func(n *Node) (int16, error) { return n.Version(ctx, key) }); err != nil {
			return err
		}
	}
	return nil
}

// ProbeRequests finds out whether the cluster offers the requests that every replica makes.
func (c *Cluster) ProbeRequests(ctx context.Context) error {
	return c.Offers(ctx, kmsg.Fetch, kmsg.ListOffsets, kmsg.Produce, kmsg.FindCoordinator,
		kmsg.JoinGroup, kmsg.SyncGroup, kmsg.Heartbeat, kmsg.OffsetCommit, kmsg.OffsetFetch)
}

// Denied says what the ACLs keep this client from doing to a topic.
type Denied struct{ Read, Write bool }

// Denials asks, without trying, what is denied on existing topics. A broker that will not say denies nothing.
func (c *Cluster) Denials(ctx context.Context, names []string) map[string]Denied {
	response, _, err := c.metadata(ctx, names, withRights)
	if err != nil {
		return nil
	}
	denials := map[string]Denied{}
	for _, topic := range response.Topics {
		// Whoever sees a topic may describe it, so an empty set of operations means no answer.
		if allowed := topic.AuthorizedOperations; topic.Topic != nil && topic.ErrorCode == 0 && allowed != math.MinInt32 && allowed != 0 {
			denials[*topic.Topic] = Denied{Read: allowed&(1<<kmsg.ACLOperationRead) == 0, Write: allowed&(1<<kmsg.ACLOperationWrite) == 0}
		}
	}
	return denials
}

// RefusesAutoCreation reports whether a broker says that its auto.create.topics.enable is false.
func (c *Cluster) RefusesAutoCreation(ctx context.Context) bool {
	const setting = "auto.create.topics.enable"
	cluster, _, err := c.metadata(ctx, nil, Plainly)
	if err != nil || len(cluster.Brokers) == 0 {
		return false
	}
	asked := cluster.Brokers[0]
	response, err := invoke(ctx, c.Node(hostPort(asked.Host, asked.Port)), (*kafka.Client).DescribeConfigs, &kafka.DescribeConfigsRequest{
		Resources: []kafka.DescribeConfigRequestResource{{
			ResourceType: kafka.ResourceTypeBroker, ResourceName: strconv.Itoa(int(asked.NodeID)), ConfigNames: []string{setting},
		}},
	})
	if err != nil || len(response.Resources) == 0 {
		return false
	}
	return slices.ContainsFunc(response.Resources[0].ConfigEntries, func(entry kafka.DescribeConfigResponseConfigEntry) bool {
		return entry.ConfigName == setting && entry.ConfigValue == "false"
	})
}
