//go:build soak

package e2e

import (
	"flag"
	"testing"

	"sigmawatch/test/rig"
)

var (
	kills = flag.Int("kills", 100, "how many replicas TestSoak kills in each delivery mode")
	quota = flag.Float64("quota", 0, "the producer_byte_rate of TestSoak's replicas; 0 for none")
)

func TestSoak(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		d := killAtRandom(t, delivery, *kills, *quota)
		t.Logf("%s, %d kills: %d of %d keys wrong; of %d events %d lost and %d repeated; of %d dead letters %d lost and %d repeated",
			delivery, *kills, d.KeysWrong, d.Keys, d.Events.Expected, d.Events.Lost, d.Events.Repeated,
			d.DeadLetters.Expected, d.DeadLetters.Lost, d.DeadLetters.Repeated)
	})
}
