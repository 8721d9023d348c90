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
	cluster, _, err := c.metadata(ctx, []string{name}, plainly)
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
		return c.layoutSince(ctx, name, time.Now(), plainly).err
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
	version, err := controller.version(ctx, kmsg.CreateTopics)
	if err != nil {
		return err
	}
	topic := kafka.TopicConfig{Topic: name, NumPartitions: int(partitions), ReplicationFactor: -1}
	if version < 4 { // which cannot ask for the default
		topic.ReplicationFactor = min(len(cluster.Brokers), 3)
	}
	for key, value := range settings {
		topic.ConfigEntries = append(topic.ConfigEntries, kafka.ConfigEntry{ConfigName: key, ConfigValue: value})
	}
	response, err := invoke(ctx, controller, (*kafka.Client).CreateTopics, &kafka.CreateTopicsRequest{Topics: []kafka.TopicConfig{topic}})
	if err != nil || errors.Is(response.Errors[name], kafka.TopicAlreadyExists) {
		return err
	}
	return atBroker(address, explainCode(response.Errors[name]))
}

// GroupMembers counts the members of the group: 0 if it is empty or unknown.
// Raw: Client.DescribeGroups fails on the subscription of a recent Java consumer.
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
