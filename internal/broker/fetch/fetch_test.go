package fetch

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/broker/brokertest"
	"sigmawatch/internal/broker/conn"
	"sigmawatch/internal/broker/produce"
)

// Other readers leave only so much of a quota, and the broker sends nothing to whoever asks for more.
func TestFetchesShrinkUntilTheyFitAQuota(t *testing.T) {
	cluster, c := brokertest.Fake(t)
	p := brokertest.NewTopic(t, c, 1)[0]
	brokertest.Check(t, produce.New(c).Publish(t.Context(), []produce.Message{{Topic: p.Topic}}))
	cluster.ControlKey(int16(kmsg.Fetch), func(r kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		response := r.ResponseKind().(*kmsg.FetchResponse)
		response.ThrottleMillis = 1
		return response, nil, r.(*kmsg.FetchRequest).MaxBytes > 50_000
	})
	if fetched := brokertest.Receive(t, New(c).Follow(t.Context(), p, "", 0)); fetched.Next != 1 {
		t.Errorf("got %+v", fetched)
	}
}

func TestFetchesGrowAgainAfterAQuota(t *testing.T) {
	var a allowance
	for range 20 {
		a.note(true, false)
	}
	least := a.bytes()
	for range mostHalvings + 1 {
		a.note(false, true)
	}
	if least < 15_000 || least > smallestShare || a.bytes() != responseBytes {
		t.Errorf("from %d bytes back to %d", least, a.bytes())
	}
}

// The bound grows with the time taken, so a slow machine cannot break it.
func TestATrickleOfRecordsIsFetchedAtAPace(t *testing.T) {
	const records = 300
	cluster, c := brokertest.Fake(t)
	p := brokertest.NewTopic(t, c, 1)[0]
	polls := cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Observe: true, Count: -1, When: func(r kmsg.Request) bool {
		return r.(*kmsg.FetchRequest).MaxWaitMillis == conn.Millis(liveLane.wait())
	}})
	began, from, publisher := time.Now(), New(c).Follow(t.Context(), p, "", 0), produce.New(c)
	var arrived atomic.Int64
	go func() {
		for fetched := range from {
			arrived.Store(fetched.Next)
		}
	}()
	for range records {
		brokertest.Check(t, publisher.Publish(t.Context(), []produce.Message{{Topic: p.Topic}}))
	}
	brokertest.Eventually(t, "the last record", func() bool { return arrived.Load() == records })
	if most := int(time.Since(began)/livePace) + 4; polls.Hits() > most {
		t.Errorf("%d fetches, want at most %d", polls.Hits(), most)
	}
}
