// Package allocations counts what code allocates, for tests that allow it nothing.
package allocations

import "testing"

const tries = 10

// Count returns how often the work that prepare makes allocates when it runs for the second time.
//
// Go counts for the whole process, and the runtime's own goroutines allocate now and then. That only ever adds, so
// the least of several tries is the work's. Each try is prepared anew, or a slice that keeps growing would get a try
// in which it has room.
func Count(prepare func() (work func())) int {
	least := int(testing.AllocsPerRun(1, prepare()))
	for try := 1; try < tries && least > 0; try++ {
		least = min(least, int(testing.AllocsPerRun(1, prepare())))
	}
	return least
}
