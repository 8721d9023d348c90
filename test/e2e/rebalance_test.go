package e2e

import (
	"errors"
	"testing"

	"sigmawatch/test/rig"
)

func TestAPartitionThatStaysGoesOnWhileAFrozenReplicaHoldsTheRebalanceUp(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		// The session is so long that only the thaw ends the rebalance.
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 2, Settings: rig.Settings{"kafka.session_timeout": "5m"}})
		fleet := rig.NewFleet(20)
		s.Produce(fleet.Next(1000)...)
		owner := s.Start()
		s.AwaitCheckpoint()
		frozen := s.Start()
		awaitShare(1, owner, frozen) // an owner keeps its lowest partitions
		frozen.Pause()
		s.Start()
		s.Await("the rebalance", func() error {
			members, rebalancing := s.Members()
			return rig.Want(members == 3 && rebalancing, "%d members, rebalancing: %t", members, rebalancing)
		})
		events, restores := owner.Metric("events_total"), owner.Metric("restores_total")

		s.Produce(fleet.Next(2000)...)

		owner.AwaitMetricAbove(events, "events_total")
		end := s.Ends(s.Inputs[0])[s.Inputs[0]][0]
		s.Await("the commit of the partition that stays", func() error {
			commits, err := s.Admin.FetchOffsets(s.Context(), s.Group)
			commit, _ := commits.Lookup(end.Topic, end.Partition)
			return errors.Join(err, rig.Want(commit.At == end.Offset, "it is at %d of %d", commit.At, end.Offset))
		})
		_, rebalancing := s.Members()
		expect(t, "still rebalancing", rebalancing, true)
		frozen.Resume()
		s.AwaitMembers(3)
		s.VerifyNoRepeats()
		expect(t, "the owner's restores", owner.Metric("restores_total"), restores)
	})
}
