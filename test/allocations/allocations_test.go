package allocations_test

import (
	"testing"

	"sigmawatch/test/allocations"
)

func TestAnAllocationThatDoesNotComeAgainIsNotCounted(t *testing.T) {
	var kept []byte
	tries := 0
	count := allocations.Count(func() func() {
		tries++
		return func() {
			if tries == 1 {
				kept = make([]byte, 100)
			}
		}
	})
	if count != 0 || kept == nil {
		t.Errorf("%d allocations", count)
	}
}

func TestASliceThatKeepsGrowingIsCounted(t *testing.T) {
	count := allocations.Count(func() func() {
		var grown []int
		return func() {
			for i := range 1000 {
				grown = append(grown, i)
			}
		}
	})
	if count == 0 {
		t.Error("no allocation")
	}
}
