package broker

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/record"
)

func transactor(t *testing.T, g *Generation, p record.Partition, outputs ...string) *Transactor {
	t.Helper()
	transactor, err := g.Transactor(bounded(t), p, outputs)
	check(t, err)
	return transactor
}

// committedValues reads up to a record that it writes, so it returns only if no transaction is left open.
func committedValues(t *testing.T, c *Client, p record.Partition) []string {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	last := unique("last")
	write(t, c, p, last)
	var values []string
	for from, deadline := c.Follow(ctx, p, "", 0), time.Now().Add(patience); !slices.Contains(values, last); {
		if time.Now().After(deadline) {
			t.Fatalf("%s is held up after %q", p, values)
		}
		values = append(values, valuesUntil(t, from, 0)...)
	}
	return values[:slices.Index(values, last)]
}

func TestGroupsNeverShareATransactionalID(t *testing.T) {
	a := transactionalID("a", record.Partition{Topic: "b-c"}.String())
	if b := transactionalID("a-b", record.Partition{Topic: "c"}.String()); a == b || a.key != "sigmawatch:a:b-c:0" {
		t.Errorf("got %s and %s", a, b)
	}
}

func TestTransactionsFollowEachOther(t *testing.T) {
	c, ctx := connect(t), bounded(t)
	in, out := newTopic(t, c, 1, nil), newTopic(t, c, 1, map[string]string{"max.message.bytes": "2000"})
	tx := transactor(t, enrol(t, c, in.Topic).holding(1), in)
	values := numbered(100, 300)
	for i := range 10 {
		check(t, tx.Publish(ctx, messagesFor(out, values[10*i:10*i+10]...), Commit{Offset: int64(i)}))
	}
	check(t, tx.Publish(ctx, nil, Commit{Offset: 50, Metadata: "m"}))
	wantCommit(t, c, in, Commit{Offset: 50, Metadata: "m"})
	var got []string
	for _, r := range consume(t, out.Topic, len(values)) {
		got = append(got, string(r.Value))
	}
	wantValues(t, got, values...)

	err := tx.Publish(ctx, messagesFor(out, "fits", numbered(1, 3000)[0]), Commit{Offset: 60})
	if tooLarge, _ := errors.AsType[*TooLargeError](err); tooLarge == nil || tooLarge.Index != 1 {
		t.Errorf("got %v", err)
	}
	if err := tx.Publish(ctx, nil, Commit{Offset: 70}); !errors.Is(err, errSpent) {
		t.Errorf("after an error: %v", err)
	}
	wantCommit(t, c, in, Commit{Offset: 50, Metadata: "m"})
}

func TestTransactorFencesAndAbortsTheLastOne(t *testing.T) {
	c, ctx := connect(t), bounded(t)
	in, out := newTopic(t, c, 1, nil), newTopic(t, c, 1, nil)
	g := enrol(t, c, in.Topic).holding(1)
	old := transactor(t, g, in)
	_, err := old.fill(ctx, messagesFor(out, "never committed"), Commit{Offset: 9})
	check(t, err)
	current := transactor(t, g, in, out.Topic, "missing")
	wantCommit(t, c, in, Commit{})
	if err := old.Publish(ctx, messagesFor(out, "fenced"), Commit{Offset: 10}); !errors.Is(err, ErrFenced) {
		t.Errorf("the old transactor: %v", err)
	}
	check(t, current.Publish(ctx, messagesFor(out, "committed"), Commit{Offset: 1}))
	wantValues(t, committedValues(t, c, out), "committed")
}

func TestTransactorOfAnOldGenerationIsFenced(t *testing.T) {
	t.Parallel()
	c, ctx := connect(t), bounded(t)
	in, out := newTopic(t, c, 2, nil), newTopic(t, c, 1, nil)
	tx := transactor(t, enrol(t, c, in.Topic).holding(2), in)
	enrol(t, open(t, c.cfg), in.Topic).holding(1)
	if err := tx.Publish(ctx, messagesFor(out, "fenced"), Commit{Offset: 1}); !errors.Is(err, ErrFenced) {
		t.Errorf("got %v", err)
	}
	write(t, c, out, "readers go on")
	wantValues(t, valuesUntil(t, c.Follow(ctx, out, "", 0), 3), "readers go on")
	wantCommit(t, c, in, Commit{})
}

func TestTransactionsWaitForABusyCoordinator(t *testing.T) {
	cluster, c := fake(t)
	in, out := newTopic(t, c, 1, nil), newTopic(t, c, 1, nil)
	g := enrol(t, c, in.Topic).holding(1)
	for key, err := range map[kmsg.Key]*kerr.Error{
		kmsg.InitProducerID: kerr.CoordinatorLoadInProgress, kmsg.AddPartitionsToTxn: kerr.ConcurrentTransactions,
		kmsg.Produce: kerr.NotLeaderForPartition, kmsg.AddOffsetsToTxn: kerr.ConcurrentTransactions,
		kmsg.TxnOffsetCommit: kerr.NotCoordinator, kmsg.EndTxn: kerr.CoordinatorNotAvailable, kmsg.OffsetFetch: kerr.CoordinatorLoadInProgress,
		kmsg.DescribeTransactions: kerr.NotCoordinator, kmsg.DescribeProducers: kerr.NotLeaderForPartition,
	} {
		cluster.Fault(kfake.Fault{Keys: []kmsg.Key{key}, Err: err, Count: 2})
	}
	check(t, transactor(t, g, in).Publish(t.Context(), messagesFor(out, "a"), Commit{Offset: 1}))
	wantCommit(t, c, in, Commit{Offset: 1})
	wantValues(t, valuesUntil(t, c.Follow(t.Context(), out, "", 0), 2), "a")
}
