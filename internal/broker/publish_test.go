package broker

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/record"
)

func consume(t *testing.T, topic string, n int) []*kgo.Record {
	t.Helper()
	consumer, ctx := peer(t, kgo.ConsumeTopics(topic), kgo.FetchIsolationLevel(kgo.ReadCommitted())), bounded(t)
	var records []*kgo.Record
	for len(records) < n {
		fetches := consumer.PollFetches(ctx)
		check(t, fetches.Err())
		records = append(records, fetches.Records()...)
	}
	return records
}

func TestPublishPartitionsAsJavaDoes(t *testing.T) {
	c := connect(t)
	topic := newTopic(t, c, 7, nil).Topic
	began := time.Now().Truncate(time.Millisecond)
	var messages []Message
	for i, key := range numbered(50, 1) {
		messages = append(messages, Message{
			Topic: topic, Partition: ByKey, Key: []byte(strings.Repeat(key, i%7)),
			Headers: []record.Header{{Name: []byte("h"), Value: []byte("v")}, {}},
		})
	}
	check(t, c.Publish(bounded(t), messages))
	java := kgo.StickyKeyPartitioner(nil).ForTopic(topic)
	for _, r := range consume(t, topic, len(messages)) {
		if want := java.Partition(r, 7); int(r.Partition) != want {
			t.Errorf("key %q is in partition %d, want %d", r.Key, r.Partition, want)
		}
		if r.Value != nil || r.Timestamp.Before(began) || len(r.Headers) != 2 || r.Headers[0].Key != "h" || string(r.Headers[0].Value) != "v" {
			t.Errorf("got %+v", r)
		}
	}
}

func TestPublishCreatesTheTopic(t *testing.T) {
	c, topic := connect(t), unique("auto")
	if topics, err := c.Topics(bounded(t), []string{topic}); err != nil || !errors.Is(topics[topic].Err, ErrUnknownTopic) {
		t.Fatalf("before: %v, %v", topics, err)
	}
	messages := []Message{{Topic: topic, Partition: ByKey, Value: []byte("a")}}
	eventually(t, "publishing", func() bool { return c.Publish(bounded(t), messages) == nil })
	wantValues(t, []string{string(consume(t, topic, 1)[0].Value)}, "a")
}

func TestPublishFitsTheTopicsLimit(t *testing.T) {
	c := connect(t)
	p := newTopic(t, c, 1, map[string]string{"max.message.bytes": "5000"})
	values := numbered(100, 400)
	messages := messagesFor(p, values...)
	messages[60].Value = make([]byte, 5001)
	for range 2 {
		wantError(t, c.Publish(bounded(t), messages), p.Topic, "raise its max.message.bytes")
		if !messages[59].Written || messages[60].Written || messages[61].Written {
			t.Fatal("what is written does not end at the large record")
		}
	}
	values[60] = strings.Repeat("x", 4900)
	messages[60].Value = []byte(values[60])
	check(t, c.Publish(bounded(t), messages))
	wantValues(t, valuesUntil(t, c.Follow(t.Context(), p, "", 0), 100), values...)
}

func TestPublishRepeatsOnlyWhatFailed(t *testing.T) {
	cluster, c := fake(t)
	partitions := partitionsOf(newTopic(t, c, 2, nil), 2)
	requests := cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Observe: true, Count: -1, When: func(r kmsg.Request) bool {
		return r.(*kmsg.ProduceRequest).Acks == -1
	}})
	cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Partitions: []int32{1}, Err: kerr.NotEnoughReplicas})
	messages := append(messagesFor(partitions[0], "a"), messagesFor(partitions[1], "a")...)
	wantError(t, c.Publish(t.Context(), messages), cluster.ListenAddrs()[0], partitions[1].String(), "Not Enough Replicas")
	check(t, c.Publish(t.Context(), messages))
	bounds, err := c.Bounds(t.Context(), partitions)
	if err != nil || bounds[partitions[0]].End != 1 || bounds[partitions[1]].End != 1 || requests.Hits() != 2 {
		t.Errorf("bounds %v (%v) after %d requests", bounds, err, requests.Hits())
	}
}

func TestPublishEndsWithItsContext(t *testing.T) {
	cluster, c := fake(t)
	p := newTopic(t, c, 1, nil)
	ctx, cancel := context.WithCancel(t.Context())
	cluster.ControlKey(int16(kmsg.Produce), func(kmsg.Request) (kmsg.Response, error, bool) {
		cancel()
		return nil, nil, true // no answer
	})
	if err := c.Publish(ctx, messagesFor(p, "a")); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestBoundsKeepsWhatWasAnswered(t *testing.T) {
	c := connect(t)
	p := newTopic(t, c, 1, nil)
	write(t, c, p, "a", "b")
	bounds, err := c.Bounds(bounded(t), []record.Partition{{Topic: "missing"}, p, {Topic: p.Topic, Index: 5}})
	if !errors.Is(err, ErrUnknownTopic) || len(bounds) != 1 || bounds[p] != (Bounds{End: 2}) {
		t.Errorf("got %v, %v", bounds, err)
	}
}
