package consume

import (
	"context"
	"iter"
	"sync"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/record"
)

// OpenEpisodes visits the partitions one at a time, each while it stands between two batches. So what
// is open never overtakes what OnEvent has seen, nor lags behind it. The unseen are those that were still
// busy when ctx ended, and those that have yet to catch up with what an earlier owner published.
func (d *Daemon) OpenEpisodes(ctx context.Context, visit func(p record.Partition, open iter.Seq[anomaly.Event])) (unseen []record.Partition) {
	partitions, _ := d.owned()
	var (
		waiting  sync.WaitGroup // side by side, or one that is held up would hide all those after it
		visiting sync.Mutex
	)
	seen := make([]bool, len(partitions))
	for i, p := range partitions {
		waiting.Go(func() {
			_ = p.peek(ctx, func() {
				if seen[i] = p.restored.Load() && p.progress.Offset >= p.published; seen[i] {
					visiting.Lock()
					defer visiting.Unlock()
					visit(p.Partition, p.open)
				}
			})
		})
	}
	waiting.Wait()
	for i, p := range partitions {
		if !seen[i] && len(p.tables) > 0 {
			unseen = append(unseen, p.Partition)
		}
	}
	return unseen
}

func (p *partition) open(yield func(anomaly.Event) bool) {
	for _, t := range p.tables {
		for event := range t.Open() {
			if !yield(event) {
				return
			}
		}
	}
}
