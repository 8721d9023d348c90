package e2e

import (
	"bytes"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/test/rig"
)

// poison is a reading that must never be learned.
func poison() *kgo.Record { return rig.Reading("pump-0", 0, 666_666) }

func TestTransactionsInTheInput(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		begin := func(id string, records ...*kgo.Record) (end func(kgo.TransactionEndTry)) {
			producer := s.NewClient(kgo.TransactionalID(s.Topic(id)), kgo.TransactionTimeout(5*time.Minute))
			rig.Must(t, producer.BeginTransaction())
			s.ProduceWith(producer, records...)
			return func(how kgo.TransactionEndTry) { rig.Must(t, producer.EndTransaction(s.Context(), how)) }
		}
		fleet := rig.NewFleet(10)
		abort := begin("a", poison(), poison())
		commit := begin("b", fleet.Next(500)...)
		abort(kgo.TryAbort)
		commit(kgo.TryCommit)
		begin("a", fleet.Next(100)...)(kgo.TryCommit) // the producer of an aborted transaction is heard again
		s.Ends(s.Input)

		open := begin("c", poison())
		s.Produce(fleet.Next(100)...) // held back by the open transaction
		replica := s.Start()
		replica.AwaitMetric(600, "records_total")
		replica.AwaitMetric(0, "lag_records")
		replica.Stop()
		expect(t, "the offset, with a transaction open", s.Store.HGet(s.Context(), s.RedisKey(s.Input, 0, "meta"), "offset").Val(), "605")

		replica = s.Start()
		open(kgo.TryAbort)
		begin("b", poison())(kgo.TryAbort) // the log ends in a marker

		s.AwaitCommit()
		s.VerifyNoRepeats()
		s.VerifyStatistics("plain", fleet.Values)
		replica.AwaitMetric(0, "lag_records")
		expect(t, "records read by the second process", replica.Metric("records_total"), 100)
	})
}

func TestCompactedTopic(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		s.Inputs = nil
		s.Input = s.CreateInput("compacted", 1, map[string]*string{
			"cleanup.policy": new("compact"), "segment.ms": new("100"), "min.cleanable.dirty.ratio": new("0"),
		})
		s.Rules = []rig.Rule{rig.FleetRule("plain", s.Input, rig.Rule{"detector": "ewma", "warmup": 10})}
		// Each of these is a batch. The poison has one record key, so only the last of it outlives
		// compaction. Kafka keeps a producer's last batch even when nothing is left in it.
		survivors := series("pump", 100, 70)
		for i, record := range survivors {
			record.Key = []byte{byte(i)}
		}
		s.ProduceWith(s.NewClient(), poison())
		s.ProduceWith(s.NewClient(), poison(), poison())
		s.Produce(poison(), survivors[0], poison(), survivors[1], poison())
		s.ProduceWith(s.NewClient(), poison())
		s.Produce(survivors[2:]...)
		s.Await("compaction", func() error {
			s.Produce(&kgo.Record{Key: poison().Key}) // a tombstone, which also rolls the segment
			if fake := s.Kafka.Fake(); fake != nil {
				fake.Compact()
			}
			time.Sleep(100 * time.Millisecond)
			log, empty := fetchLog(t, s)
			return errors.Join(
				rig.Want(!bytes.Contains(log, poison().Value), "the poison is still there"),
				rig.Want(empty >= 3 || s.Kafka.Fake() != nil, "%d empty batches", empty)) // the embedded broker drops them
		})

		replica := s.Start()

		s.VerifyNoRepeats()
		expect(t, "readings", s.Statistics("plain")["pump"].N, len(survivors))
		expect(t, "keys", len(s.State()), 1)
		for _, name := range []string{"records_lost_total", "records_rejected_total", "topic_resets_total"} {
			expect(t, name, replica.Metric(name), 0)
		}
		replica.AwaitMetric(0, "lag_records")
	})
}

// fetchLog returns the batches of the input's partition 0, unpacked, and counts those without a record.
func fetchLog(t *testing.T, s *rig.Scenario) (log []byte, empty int) {
	t.Helper()
	for _, batch := range s.Batches(s.Input) {
		records, err := kgo.DefaultDecompressor().Decompress(batch.Records, codecOf(batch))
		if batch.NumRecords == 0 {
			empty++
			continue
		}
		rig.Must(t, err)
		log = append(log, records...)
	}
	return log, empty
}

func codecOf(batch kmsg.RecordBatch) kgo.CompressionCodecType {
	return kgo.CompressionCodecType(batch.Attributes & 7)
}

// codecs are in the order of their numbers in a batch's attributes.
func codecs() []string { return []string{"none", "gzip", "snappy", "lz4", "zstd"} }

// testCodecs has produce write a batch with each codec.
func testCodecs(t *testing.T, produce func(s *rig.Scenario, codec string, records []*kgo.Record)) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{Partitions: 1})
	fleet := rig.NewFleet(10)
	for _, codec := range codecs() {
		produce(s, codec, fleet.Next(1000))
	}
	used := map[kgo.CompressionCodecType]bool{}
	for _, batch := range s.Batches(s.Input) {
		used[codecOf(batch)] = true
	}
	expect(t, "codecs in the log", len(used), len(codecs()))

	replica := s.Start()

	s.AwaitCheckpoint()
	s.VerifyStatistics("plain", fleet.Values)
	expect(t, "rejected", replica.Metric("records_rejected_total"), float64(fleet.Bad))
}

func TestCodecsOfFranzGo(t *testing.T) {
	testCodecs(t, func(s *rig.Scenario, codec string, records []*kgo.Record) {
		s.ProduceWith(s.NewClient(kgo.ProducerBatchCompression(map[string]kgo.CompressionCodec{
			"none": kgo.NoCompression(), "gzip": kgo.GzipCompression(), "snappy": kgo.SnappyCompression(),
			"lz4": kgo.Lz4Compression(), "zstd": kgo.ZstdCompression(),
		}[codec])), records...)
	})
}

func TestCorruptBatch(t *testing.T) {
	// start damages the next so many fetches of one batch, between two sound ones.
	start := func(t *testing.T, delivery string, times int64) (*rig.Scenario, *rig.Fleet, *rig.Replica) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		fleet, proxy := rig.NewFleet(10), s.KafkaProxy()
		s.Produce(fleet.Next(500)...)
		producer := s.NewClient(kgo.ProducerBatchCompression(kgo.NoCompression()), kgo.ManualFlushing())
		for _, record := range rig.To(s.Input, []*kgo.Record{poison(), poison(), poison()}) {
			producer.Produce(s.Context(), record, nil)
		}
		rig.Must(t, producer.Flush(s.Context()))
		s.Produce(fleet.Next(500)...)
		var damaged atomic.Int64
		proxy.Tamper(func(reply []byte) {
			if at := bytes.Index(reply, []byte("666666")); at >= 0 && damaged.Add(1) <= times {
				reply[at] = '7' // still sound JSON: only the checksum can tell
			}
		})
		replica := s.Start(proxy.Settings)
		s.AwaitCheckpoint()
		expect(t, "the batch was fetched again", damaged.Load() > 1, true)
		return s, fleet, replica
	}
	t.Parallel()
	t.Run("once", func(t *testing.T) {
		rig.EachDelivery(t, func(t *testing.T, delivery string) {
			s, _, _ := start(t, delivery, 1)
			s.VerifyNoRepeats()
		})
	})
	t.Run("for good", func(t *testing.T) {
		rig.EachDelivery(t, func(t *testing.T, delivery string) {
			s, fleet, replica := start(t, delivery, 1<<60)
			s.VerifyStatistics("plain", fleet.Values)
			expect(t, "records counted as corrupt", replica.Metric("records_rejected_total", "corrupt_batch"), 3)
			replica.AwaitLog("corrupt_batch", s.Input, `"offset":500`)
		})
	})
}
