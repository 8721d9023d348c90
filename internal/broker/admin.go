package broker

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// CreateTopic creates a topic with the broker's default replication, unless it exists, and waits
// until it can be seen.
func (c *Client) CreateTopic(ctx context.Context, name string, partitions int32, settings map[string]string) error {
	cluster, _, err := c.metadata(ctx, []string{name}, false)
	if err != nil {
		return err
	}
	if layoutIn(cluster, name).err == nil {
		return nil // without needing the right to create it
	}
	if err := c.create(ctx, cluster, name, partitions, settings); err != nil {
		return fmt.Errorf("creating topic %s: %w", name, err)
	}
	return persist(ctx, requestTimeout, notReadyYet, func() error {
		return c.layoutSince(ctx, name, time.Now(), false).err
	})
}

// notReadyYet reports whether err is what a topic gives in its first moments.
func notReadyYet(err error) bool { return errors.Is(err, ErrUnknownTopic) || leaderMoved(err) }

func (c *Client) create(ctx context.Context, cluster *kmsg.MetadataResponse, name string, partitions int32, settings map[string]string) error {
	address := addressOf(cluster, cluster.ControllerID)
	if address == "" {
		address = c.candidates()[0]
	}
	controller := c.node(address)
	request := kmsg.NewPtrCreateTopicsRequest()
	request.TimeoutMillis = millis(requestTimeout)
	if err := controller.negotiate(ctx, request); err != nil {
		return err
	}
	topic := kmsg.CreateTopicsRequestTopic{Topic: name, NumPartitions: partitions, ReplicationFactor: -1}
	if request.Version < 4 { // which cannot ask for the default
		topic.ReplicationFactor = int16(min(len(cluster.Brokers), 3))
	}
	for key, value := range settings {
		topic.Configs = append(topic.Configs, kmsg.CreateTopicsRequestTopicConfig{Name: key, Value: &value})
	}
	request.Topics = append(request.Topics, topic)
	response, err := callWaiting[*kmsg.CreateTopicsResponse](ctx, controller, request, requestTimeout)
	if err != nil {
		return err
	}
	for _, t := range response.Topics {
		if t.ErrorCode != int16(kafka.TopicAlreadyExists) {
			return atBroker(address, detailedError(t.ErrorCode, t.ErrorMessage))
		}
	}
	return nil
}

// GroupMembers counts the members of the group: 0 if it is empty or unknown.
func (c *Client) GroupMembers(ctx context.Context) (int, error) {
	request := kmsg.NewPtrDescribeGroupsRequest()
	request.Groups = []string{c.cfg.Group}
	members := 0
	err := coordinate(ctx, c, c.group(), request, func(response *kmsg.DescribeGroupsResponse) error {
		if len(response.Groups) == 0 {
			return errUnanswered
		}
		members = len(response.Groups[0].Members)
		return codeError(response.Groups[0].ErrorCode)
	})
	if errors.Is(err, kafka.GroupIdNotFound) {
		return 0, nil
	}
	return members, err
}
