package broker

import (
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/record"
)

func partitionsOf(first record.Partition, n int32) []record.Partition {
	partitions := make([]record.Partition, n)
	for i := range n {
		partitions[i] = record.Partition{Topic: first.Topic, Index: i}
	}
	return partitions
}

type countingListener struct {
	net.Listener
	accepted *atomic.Int32
}

func (l countingListener) Accept() (net.Conn, error) {
	l.accepted.Add(1)
	return l.Listener.Accept()
}

func TestIdlePartitionsShareAFetch(t *testing.T) {
	var connections atomic.Int32
	cluster, c := fake(t, kfake.ListenFn(func(network, address string) (net.Listener, error) {
		l, err := net.Listen(network, address)
		return countingListener{l, &connections}, err
	}))
	const partitions = 100
	all := cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Observe: true, Count: -1, When: func(r kmsg.Request) bool {
		return len(r.(*kmsg.FetchRequest).Topics[0].Partitions) == partitions
	}})
	var idle sync.WaitGroup
	for _, p := range partitionsOf(newTopic(t, c, partitions, nil), partitions) {
		from := c.Follow(t.Context(), p, "", 0)
		idle.Go(func() {
			for range 3 {
				if fetched := <-from; fetched.Err != nil || fetched.Next != 0 {
					t.Errorf("%s: %+v", p, fetched)
				}
			}
		})
	}
	idle.Wait()
	check(t, all.Wait(bounded(t), 2))
	if n := connections.Load(); n > 10 {
		t.Errorf("%d connections", n)
	}
}

// The broker never answers a long poll that leaves the busy partition out.
func TestBusyPartitionDoesNotWaitForAnIdleOne(t *testing.T) {
	cluster, c := fake(t, kfake.SleepOutOfOrder())
	partitions := partitionsOf(newTopic(t, c, 2, nil), 2)
	idle, busy := partitions[0], partitions[1]
	var held atomic.Int32
	cluster.ControlKey(int16(kmsg.Fetch), func(r kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		if request := r.(*kmsg.FetchRequest); request.MaxWaitMillis >= 100 {
			held.Add(1)
			cluster.SleepControl(func() { <-t.Context().Done() })
		}
		return nil, nil, false
	})
	waiting := c.Follow(t.Context(), idle, "", 0)
	receive(t, waiting)
	eventually(t, "a long poll", func() bool { return held.Load() > 0 })
	from := c.Follow(t.Context(), busy, "", 0)
	for i, value := range numbered(10, 1) {
		write(t, c, busy, value)
		wantValues(t, valuesUntil(t, from, int64(i+1)), value)
	}
	select {
	case fetched := <-waiting:
		t.Errorf("the records came only after the long poll had ended: %+v", fetched)
	default:
	}
}

// Partitions go from lane to lane as their consumers fall behind and catch up.
func TestEveryRecordArrivesOnceInOrder(t *testing.T) {
	c := connect(t)
	const partitions, records = 12, 600
	all := partitionsOf(newTopic(t, c, partitions, nil), partitions)
	values := numbered(records, 2000)
	var readers sync.WaitGroup
	defer readers.Wait()
	for _, p := range all {
		from := c.Follow(bounded(t), p, "", 0)
		readers.Go(func() {
			var got []string
			for fetched := range from {
				if fetched.Err != nil {
					continue
				}
				for rec, skipped := range fetched.Records {
					got = append(got, show(rec, skipped))
				}
				if time.Sleep(time.Duration(p.Index%4) * 5 * time.Millisecond); fetched.Next == records {
					break
				}
			}
			if !slices.Equal(got, values) {
				t.Errorf("%s: %d values, or in the wrong order", p, len(got))
			}
		})
	}
	for burst := range slices.Chunk(values, 5) {
		var messages []Message
		for _, p := range all {
			messages = append(messages, messagesFor(p, burst...)...)
		}
		check(t, c.Publish(bounded(t), messages))
	}
}
