// Command plain is the Welford job as a plain Go consumer: kafka-go's Reader, encoding/json and a map.
// It has no group, no commits and no checkpoints.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"math"
	"time"

	"github.com/segmentio/kafka-go"
	"golang.org/x/sync/errgroup"
)

type job struct {
	broker, input string
	threshold     float64
	warmup        int64
	events        *kafka.Writer
}

type reading struct {
	Key   string  `json:"sensor_id"`
	Value float64 `json:"value"`
	Time  int64   `json:"ts"`
}

type anomaly struct {
	Key   string  `json:"key"`
	Time  int64   `json:"time"`
	Value float64 `json:"value"`
	Z     float64 `json:"z"`
	N     int64   `json:"n"`
}

type stats struct {
	n        int64
	mean, m2 float64
}

func main() {
	var j job
	flag.StringVar(&j.broker, "broker", "", "host:port")
	flag.StringVar(&j.input, "input", "", "the topic to read to its end")
	flag.Float64Var(&j.threshold, "threshold", 0, "the least |z| that alerts")
	flag.Int64Var(&j.warmup, "warmup", 0, "readings learned before a key's first alert")
	output := flag.String("output", "", "the topic for anomalies")
	partitions := flag.Int("partitions", 0, "of the input")
	flag.Parse()

	j.events = &kafka.Writer{
		Addr: kafka.TCP(j.broker), Topic: *output, Balancer: kafka.Murmur2Balancer{},
		RequiredAcks: kafka.RequireAll, Async: true, BatchTimeout: 100 * time.Millisecond,
	}
	readers, ctx := errgroup.WithContext(context.Background())
	for partition := range *partitions {
		readers.Go(func() error { return j.read(ctx, partition) })
	}
	err := readers.Wait()
	fmt.Println("caught up")
	if err = errors.Join(err, j.events.Close()); err != nil {
		log.Fatal(err)
	}
}

func (j *job) read(ctx context.Context, partition int) error {
	reader := kafka.NewReader(kafka.ReaderConfig{
		Brokers: []string{j.broker}, Topic: j.input, Partition: partition,
		MaxBytes: 10 << 20, QueueCapacity: 1000, MaxWait: 2 * time.Second,
	})
	keys := map[string]*stats{}
	for {
		message, err := reader.FetchMessage(ctx)
		if err != nil {
			return err
		}
		var r reading
		if err := json.Unmarshal(message.Value, &r); err != nil {
			return err
		}
		s := keys[r.Key]
		if s == nil {
			s = new(stats)
			keys[r.Key] = s
		}
		d := r.Value - s.mean
		if z := d / math.Sqrt(s.m2/float64(s.n-1)); s.n >= j.warmup && math.Abs(z) > j.threshold {
			if err := j.publish(ctx, anomaly{r.Key, r.Time, r.Value, z, s.n}); err != nil {
				return err
			}
		}
		s.n++
		s.mean += d / float64(s.n)
		s.m2 += float64(d * (r.Value - s.mean))
		if message.Offset+1 == message.HighWaterMark {
			return nil // closing the Reader would wait for its long poll
		}
	}
}

func (j *job) publish(ctx context.Context, a anomaly) error {
	value, err := json.Marshal(a)
	if err != nil {
		return err
	}
	return j.events.WriteMessages(ctx, kafka.Message{Key: []byte(a.Key), Value: value})
}
