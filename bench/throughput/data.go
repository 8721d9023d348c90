package main

import (
	"context"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

const (
	uncompressed = "none"
	lz4          = "lz4"

	threshold  = 4.5
	spikeOneIn = 10_000
	// readingGap is far enough apart for the adaptive detector to fill every hour of its day.
	readingGap = 5 * time.Minute
	batchBytes = 64 << 10
)

// dataset describes a topic. Equal descriptions give equal records.
type dataset struct {
	records, keys int
	codec         string
}

func (d dataset) topic() string { return fmt.Sprintf("readings-%d-%d-%s", d.records, d.keys, d.codec) }

func (d dataset) String() string {
	return fmt.Sprintf("%d records, %d keys, compression %s", d.records, d.keys, d.codec)
}

// warmup is the default, unless keys have too few readings to get past it.
func (d dataset) warmup() int { return min(100, d.records/d.keys*8/10) }

// fleet makes readings in rounds: every key once, in an order that is new each time, which no cache likes.
type fleet struct {
	random *rand.Rand
	order  []int32
	made   int
}

func newFleet(keys int) *fleet {
	f := &fleet{random: rand.New(rand.NewPCG(1, 2)), order: make([]int32, keys)}
	for i := range f.order {
		f.order[i] = int32(i)
	}
	return f
}

// next is a key's level plus unit noise.
func (f *fleet) next() (sensor int32, value float64, millis int64) {
	const start = 1_773_480_413_589
	keys := len(f.order)
	round, place := f.made/keys, f.made%keys
	f.made++
	other := place + f.random.IntN(keys-place)
	f.order[place], f.order[other] = f.order[other], f.order[place]
	sensor, gap := f.order[place], readingGap.Milliseconds()
	return sensor, 20 + float64(sensor%70) + f.random.NormFloat64(), start + int64(round)*gap + int64(place)*gap/int64(keys)
}

// newRecord is about 90 bytes of JSON, keyed by its sensor.
func newRecord(topic string, sensor int32, value float64, millis int64) *kgo.Record {
	const opening = `{"sensor_id":"`
	sites := [...]string{"north", "south", "east", "west"}
	text := strconv.AppendInt(append(make([]byte, 0, 96), opening+"pump-"...), 1_000_000+int64(sensor), 10)
	key := text[len(opening):]
	text = append(append(text, `","site":"`...), sites[sensor%4]...)
	text = strconv.AppendFloat(append(text, `","unit":"degC","value":`...), math.Round(value*1000)/1000, 'f', -1, 64)
	text = strconv.AppendInt(append(text, `,"ts":`...), millis, 10)
	return &kgo.Record{Topic: topic, Key: key, Value: append(text, '}')}
}

// producer remembers its first failure.
type producer struct {
	*kgo.Client
	failure atomic.Pointer[error]
}

func (b *bench) newProducer(codec string, linger time.Duration) (*producer, error) {
	compression := kgo.NoCompression()
	if codec == lz4 {
		compression = kgo.Lz4Compression()
	}
	client, err := b.kafka.Client(kgo.ProducerBatchCompression(compression), kgo.ProducerBatchMaxBytes(batchBytes),
		kgo.ProducerLinger(linger), kgo.MaxBufferedRecords(100_000))
	return &producer{Client: client}, err
}

func (p *producer) send(ctx context.Context, record *kgo.Record) { p.Produce(ctx, record, p.note) }

func (p *producer) note(_ *kgo.Record, err error) {
	if err != nil {
		p.failure.CompareAndSwap(nil, new(err))
	}
}

// finish flushes and closes.
func (p *producer) finish(ctx context.Context) error {
	defer p.Close()
	p.note(nil, p.Flush(ctx))
	if failure := p.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// fill makes the dataset's topic, unless it is there.
func (b *bench) fill(ctx context.Context, data dataset) error {
	if b.topics[data] {
		return nil
	}
	b.topics[data] = true
	return b.produce(ctx, data.topic(), data, newFleet(data.keys))
}

func (b *bench) produce(ctx context.Context, topic string, data dataset, from *fleet) error {
	log.Print("producing ", data)
	if err := b.createTopic(ctx, topic, partitions); err != nil {
		return err
	}
	p, err := b.newProducer(data.codec, time.Second)
	if err != nil {
		return err
	}
	for i := 0; i < data.records && ctx.Err() == nil; i++ {
		sensor, value, millis := from.next()
		if from.random.IntN(spikeOneIn) == 0 {
			value += 15
		}
		p.send(ctx, newRecord(topic, sensor, value, millis))
	}
	defer syscall.Sync() // so that writeback falls into no run
	return p.finish(ctx)
}
