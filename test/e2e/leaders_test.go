//go:build cluster

package e2e

import (
	"errors"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

// Each broker goes away in turn, so every leader and both coordinators move at least once.
func TestClusterLeadersChange(t *testing.T) {
	kafka, err := testenv.StartKafka(testenv.KafkaOptions{Real: true, Brokers: 3})
	rig.Must(t, err)
	t.Cleanup(kafka.Close)
	observer := suite.Scenario(t, rig.Options{Kafka: kafka})
	inSync := func() error {
		topics, err := observer.Admin.ListTopicsWithInternal(observer.Context())
		topics.EachPartition(func(p kadm.PartitionDetail) {
			err = errors.Join(err, rig.Want(len(p.ISR) == 3, "%s:%d has the replicas %v in sync", p.Topic, p.Partition, p.ISR))
		})
		return err
	}
	underBothDeliveries(t, kafka, func(awaitProgress func(), _ []*rig.Replica) {
		for id := range kafka.Brokers {
			if id == 1 {
				kafka.Process(id).Kill()
			} else {
				kafka.Stop(id)
			}
			awaitProgress()
			rig.Must(t, kafka.Start(id))
			observer.Await("the broker to catch up", inSync)
		}
	})
}
