// Command fetchonly is the limit: it fetches a topic as the daemon does, checks and unpacks the batches,
// and counts the records.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"log/slog"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
)

func main() {
	address := flag.String("broker", "", "host:port")
	input := flag.String("input", "", "the topic to read to its end")
	partitions := flag.Int("partitions", 0, "of the input")
	want := flag.Int64("records", 0, "how many it holds")
	flag.Parse()

	cfg := config.Default().Kafka
	cfg.Brokers = []string{*address}
	client, err := broker.New(cfg, slog.Default())
	if err != nil {
		log.Fatal(err)
	}
	var readers errgroup.Group
	var total atomic.Int64
	for index := range int32(*partitions) {
		readers.Go(func() error {
			records, err := count(client, record.Partition{Topic: *input, Index: index})
			total.Add(records)
			return err
		})
	}
	if err := readers.Wait(); err != nil {
		log.Fatal(err)
	}
	if total.Load() != *want {
		log.Fatalf("read %d records of %d", total.Load(), *want)
	}
	fmt.Println("caught up")
}

func count(client *broker.Client, p record.Partition) (records int64, _ error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	for fetched := range client.Follow(ctx, p, "", 0) {
		if fetched.Err != nil {
			return 0, fetched.Err
		}
		for _, skipped := range fetched.Records {
			if skipped != nil {
				return 0, skipped.Rejection
			}
			records++
		}
		if fetched.Next >= fetched.End {
			break
		}
	}
	return records, nil
}
