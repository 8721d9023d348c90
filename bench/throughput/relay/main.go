// Command relay is the yardstick for latency: it copies the records that contain a marker from one topic
// to another, with acks=all and no linger, and neither parses nor remembers anything.
package main

import (
	"bytes"
	"context"
	"flag"
	"log"

	"github.com/twmb/franz-go/pkg/kgo"
)

func main() {
	broker := flag.String("broker", "", "host:port")
	input := flag.String("input", "", "the topic to follow from its end")
	output := flag.String("output", "", "the topic to copy to")
	text := flag.String("marker", "", "what a record must contain")
	flag.Parse()

	client, err := kgo.NewClient(kgo.SeedBrokers(*broker), kgo.ConsumeTopics(*input), kgo.ConsumeResetOffset(kgo.NewOffset().AtEnd()),
		kgo.DefaultProduceTopic(*output), kgo.ProducerLinger(0), kgo.ProducerBatchCompression(kgo.NoCompression()))
	if err != nil {
		log.Fatal(err)
	}
	ctx, marker := context.Background(), []byte(*text)
	for {
		fetches := client.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			log.Fatal(err)
		}
		fetches.EachRecord(func(r *kgo.Record) {
			if bytes.Contains(r.Value, marker) {
				client.Produce(ctx, &kgo.Record{Key: r.Key, Value: r.Value}, nil)
			}
		})
	}
}
