//go:build cluster

package e2e

import (
	"testing"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

// Each broker goes away in turn, so every leader and both coordinators move at least once.
func TestClusterLeadersChange(t *testing.T) {
	kafka, err := testenv.StartKafka(testenv.KafkaOptions{Real: true, Brokers: 3})
	rig.Must(t, err)
	t.Cleanup(kafka.Close)
	underBothDeliveries(t, kafka, func(awaitProgress func(), _ []*rig.Replica) {
		for id := range kafka.Brokers {
			if id == 1 {
				kafka.Process(id).Kill()
			} else {
				kafka.Stop(id)
			}
			awaitProgress()
			rig.Must(t, kafka.Start(id))
		}
	})
}
