package consume

import (
	"testing"
	"time"
)

// The frozen replica has known the earlier log, and so gives the new one epoch 1. Its stand-in finds neither a
// checkpoint nor a commit, and gives it epoch 0.
func TestMemoryGivesWayToAnOwnerThatCountsEpochsOtherwise(t *testing.T) {
	scenario(t, simRule("r"), func(_ *testing.T, w *world) {
		w.series("old", 1, 2)
		frozen := w.start()
		w.settle()
		w.do(func() {
			frozen.pausedUntil = time.Now().Add(5 * time.Minute)
			w.createTopic(simInput, 1)
			clear(w.commits) // Kafka deletes them with the topic
			clear(w.redis)
		})
		w.series("a", 1, 2, 1, 2, 50)
		standIn := w.start()
		w.settle()
		w.do(standIn.terminate)

		time.Sleep(6 * time.Minute)
		w.series("a", 500)
		w.settle()

		w.wantCounts(map[string]int64{"a": 6})
		w.wantEvents("anomaly a 4")
	})
}
