package broker

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Denied says what the ACLs keep this client from doing to a topic.
type Denied struct{ Read, Write bool }

// Denials asks, without trying, what is denied on existing topics. A broker that will not say denies nothing.
func (c *Client) Denials(ctx context.Context, names []string) map[string]Denied {
	request := kmsg.NewPtrMetadataRequest()
	request.IncludeTopicAuthorizedOperations, request.AllowAutoTopicCreation = true, false
	for _, name := range names {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	response, _, err := callAny[*kmsg.MetadataResponse](ctx, c, request)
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
func (c *Client) RefusesAutoCreation(ctx context.Context) bool {
	const setting = "auto.create.topics.enable"
	cluster, _, err := c.metadata(ctx, nil, false)
	if err != nil || len(cluster.Brokers) == 0 {
		return false
	}
	asked := cluster.Brokers[0]
	request := kmsg.NewPtrDescribeConfigsRequest()
	request.Resources = []kmsg.DescribeConfigsRequestResource{{
		ResourceType: kmsg.ConfigResourceTypeBroker, ResourceName: strconv.Itoa(int(asked.NodeID)), ConfigNames: []string{setting},
	}}
	response, err := call[*kmsg.DescribeConfigsResponse](ctx, c.node(hostPort(asked.Host, asked.Port)), request)
	if err != nil || len(response.Resources) == 0 {
		return false
	}
	for _, entry := range response.Resources[0].Configs {
		if entry.Name == setting && entry.Value != nil {
			return *entry.Value == "false"
		}
	}
	return false
}

// ProbeTransactions finds out whether a Transactor could be had, and fences nobody: its transactional id
// has the daemon's prefix but no partition number. It asks for a timeout of zero, which a broker refuses
// after it has checked the ACL, and before it has stored anything.
func (c *Client) ProbeTransactions(ctx context.Context) error {
	probe := coordinator{kind: kafka.CoordinatorKeyTypeTransaction, key: "sigmawatch-" + c.cfg.Group + "-check"}
	address, err := c.findCoordinator(ctx, probe)
	if err == nil {
		err = c.node(address).negotiate(ctx, kmsg.NewPtrTxnOffsetCommitRequest())
	}
	if err == nil || coordinatorBusy(err) {
		request := kmsg.NewPtrInitProducerIDRequest()
		request.TransactionalID = &probe.key
		err = coordinate(ctx, c, probe, request, func(response *kmsg.InitProducerIDResponse) error {
			if response.ErrorCode == int16(kafka.InvalidTransactionTimeout) {
				return nil
			}
			return codeError(response.ErrorCode)
		})
	}
	if errors.Is(err, errUnsupported) || hasCode(err, kafka.UnsupportedVersion, kafka.UnsupportedForMessageFormat) {
		return fmt.Errorf("%w: %w", ErrNoTransactions, err)
	}
	return err
}
