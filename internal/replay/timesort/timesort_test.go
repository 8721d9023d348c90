package timesort

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"sigmawatch/internal/record"
)

func TestItemsComeBackWholeAndInOrderFromSeveralRuns(t *testing.T) {
	const count = 15_000
	item := func(rank int) Item { // each time comes twice, and then the later row is the earlier reading
		return Item{Row: int64(count - rank), Line: rank + 2, Index: int32(rank % 7), Reading: record.Reading{
			Key: fmt.Append(nil, strings.Repeat("k", 900), rank), Time: int64(rank/2 - 100), Value: float64(rank), Against: -1,
			Labels: record.Labels(record.AppendLabel(nil, "site", fmt.Append(nil, rank%3))),
		}}
	}
	var s Sorter
	defer s.Close()
	for _, rank := range rand.New(rand.NewPCG(1, 2)).Perm(count) {
		if err := s.Add(new(item(rank))); err != nil {
			t.Fatal(err)
		}
	}
	rank := 0
	err := s.Drain(func(got *Item) error {
		want := item(rank)
		if rank++; string(got.append(nil)) != string(want.append(nil)) {
			return fmt.Errorf("got row %d, want row %d", got.Row, want.Row)
		}
		return nil
	})
	if err != nil || rank != count || len(s.ends) < 3 {
		t.Errorf("%d items from %d runs: %v", rank, len(s.ends), err)
	}
}
