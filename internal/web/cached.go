package web

import (
	"context"
	"sync"
	"time"
)

// freshFor is the least time between two rounds of questions to Kafka or Redis, however many pages are open.
const freshFor = 2 * time.Second

// cached is an answer that requests share.
type cached[T any] struct {
	refresh func(ctx context.Context, previous T) T

	asking sync.Mutex // held during refresh
	lock   sync.Mutex
	value  T
	asOf   time.Time
}

// get refreshes a stale answer. Meanwhile other requests get the old one, if there is one.
func (c *cached[T]) get(ctx context.Context) T {
	value, asOf := c.current()
	if asOf.IsZero() {
		c.asking.Lock()
	} else if !c.asking.TryLock() {
		return value
	}
	defer c.asking.Unlock()
	if value, asOf = c.current(); time.Since(asOf) < freshFor {
		return value
	}
	// The answer is for everyone, so it does not fail because this browser has gone.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*patience)
	defer cancel()
	value = c.refresh(ctx, value)
	c.lock.Lock()
	defer c.lock.Unlock()
	c.value, c.asOf = value, time.Now()
	return value
}

func (c *cached[T]) current() (T, time.Time) {
	c.lock.Lock()
	defer c.lock.Unlock()
	return c.value, c.asOf
}
