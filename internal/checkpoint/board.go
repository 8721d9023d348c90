package checkpoint

import "context"

// The board is where replicas tell each other's pages what is open in their partitions. Nothing is
// restored from it, so it needs no lease.
func (s *Store) boardKey() string { return "sigmawatch:" + s.group + ":{open}" }

// Post puts up notices, each under its partition's name. There must be at least one.
func (s *Store) Post(ctx context.Context, notices map[string]string) error {
	return s.explain(s.client.HSet(ctx, s.boardKey(), notices).Err())
}

// Board returns the latest notice of each partition.
func (s *Store) Board(ctx context.Context) (map[string]string, error) {
	notices, err := s.client.HGetAll(ctx, s.boardKey()).Result()
	return notices, s.explain(err)
}
