package fetch

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/broker/brokertest"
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
