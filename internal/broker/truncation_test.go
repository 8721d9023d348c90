package broker

import (
	"errors"
	"math"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"

	"sigmawatch/internal/record"
)

func TestLeaderEpochsShowWhereALogWasCut(t *testing.T) {
	cluster, c := fake(t, kfake.NumBrokers(2))
	p := newTopic(t, c, 1, nil)
	write(t, c, p, "a", "b")
	check(t, cluster.MoveTopicPartition(p.Topic, 0, 1-cluster.LeaderFor(p.Topic, 0)))
	write(t, c, p, "c", "d", "e")

	from := c.Follow(t.Context(), p, "", 0)
	epochs := map[int64]record.LeaderEpoch{}
	for len(epochs) < 5 {
		fetched := receive(t, from)
		check(t, fetched.Err)
		for rec := range fetched.Records {
			epochs[rec.Offset] = fetched.LeaderEpoch
		}
	}
	first, second := epochs[1], epochs[2]
	if !first.Known || second.Number <= first.Number || epochs[0] != first || epochs[4] != second {
		t.Fatalf("the records have the epochs %v", epochs)
	}
	for epoch, want := range map[record.LeaderEpoch]int64{first: 2, second: math.MaxInt64, {}: math.MaxInt64} {
		if end, err := c.EpochEnd(bounded(t), p, epoch); err != nil || end != want {
			t.Errorf("epoch %v ends at %d (%v), want %d", epoch, end, err, want)
		}
	}

	wantValues(t, valuesUntil(t, c.Resume(t.Context(), p, "", 2, first), 5), "c", "d", "e")
	// Whoever has read three records of the first leader has read one that the second never had.
	if err := nextError(t, c.Resume(t.Context(), p, "", 3, first)); !errors.Is(err, ErrOutOfRange) {
		t.Errorf("got %v", err)
	}
}
