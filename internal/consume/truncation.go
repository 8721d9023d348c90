package consume

import (
	"context"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/record"
)

// resumeIn is resume, after asking Kafka where the leader epochs of the checkpoint and of the commit end.
func (w *worker) resumeIn(ctx context.Context, stored *checkpoint.Progress, log logState) (resumption, error) {
	var epochs []record.LeaderEpoch
	if stored != nil {
		epochs = append(epochs, stored.LeaderEpoch)
	}
	if log.committed != nil {
		lineage, _ := checkpoint.ParseLineage(log.committed.Metadata)
		epochs = append(epochs, lineage.LeaderEpoch)
	}
	log.epochEnds = map[record.LeaderEpoch]int64{}
	for _, epoch := range epochs {
		if _, asked := log.epochEnds[epoch]; asked || !epoch.Known {
			continue
		}
		end, err := w.kafka.EpochEnd(ctx, w.p.Partition, epoch)
		if err != nil {
			return resumption{}, err
		}
		log.epochEnds[epoch] = end
	}
	return resume(stored, log), nil
}

// noteLeaderEpoch comes before a batch's records. While the commit stands ahead of them, it keeps its own epoch.
func (s *session) noteLeaderEpoch(fetched *broker.Fetched) {
	changed := s.p.progress.LeaderEpoch != fetched.LeaderEpoch
	s.p.progress.LeaderEpoch = fetched.LeaderEpoch
	if fetched.Next > s.floor && (changed || s.p.progress.Offset <= s.floor) {
		s.lineage = s.p.progress.Lineage.String() //nolint:staticcheck // the lineage alone
	}
}
