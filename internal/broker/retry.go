package broker

import (
	"context"
	"time"
)

// backoff is a pause that doubles up to a limit.
type backoff struct {
	first, limit time.Duration
	last         time.Duration
}

// wait pauses, and reports whether ctx is still alive.
func (b *backoff) wait(ctx context.Context) bool {
	b.last = min(max(2*b.last, b.first), b.limit)
	return sleep(ctx, b.last)
}

func (b *backoff) reset() { b.last = 0 }

// sleep pauses, and reports whether ctx is still alive.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// persist repeats attempt while its error is a passing one, for patience at most. The first pause
// is short because every transaction may have to wait for the markers of the one before.
func persist(ctx context.Context, patience time.Duration, passing func(error) bool, attempt func() error) error {
	deadline := time.Now().Add(patience)
	pause := backoff{first: 2 * time.Millisecond, limit: 250 * time.Millisecond}
	for {
		err := attempt()
		if err == nil || !passing(err) || time.Now().After(deadline) {
			return err
		}
		if !pause.wait(ctx) {
			return &interruptedError{last: err, cause: ctx.Err()}
		}
	}
}

// interruptedError is the end of a context, with the error that was being waited out.
type interruptedError struct{ last, cause error }

func (e *interruptedError) Error() string { return e.last.Error() + " (" + e.cause.Error() + ")" }
func (e *interruptedError) Unwrap() error { return e.cause }
