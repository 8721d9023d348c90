// Package backoff pauses between attempts.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// Pause doubles from First up to Limit. Each is cut short by up to half, at random, so that partitions
// and replicas do not retry in step.
type Pause struct {
	First, Limit time.Duration
	last         time.Duration
}

// Next returns the length of the next pause.
func (p *Pause) Next() time.Duration {
	p.last = min(max(2*p.last, p.First), p.Limit)
	return p.last - rand.N(p.last/2+1)
}

// Wait sleeps for the next pause.
func (p *Pause) Wait(ctx context.Context) error { return Sleep(ctx, p.Next()) }

// Reset makes the next pause the first.
func (p *Pause) Reset() { p.last = 0 }

// Sleep returns nil after d, or the cause of ctx if that ends sooner.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
