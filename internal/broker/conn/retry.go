package conn

import (
	"context"
	"time"

	"sigmawatch/internal/backoff"
)

// Persist repeats attempt while its error is a passing one, for patience at most. The first pause
// is short because every transaction may have to wait for the markers of the one before.
func Persist(ctx context.Context, patience time.Duration, passing func(error) bool, attempt func() error) error {
	deadline := time.Now().Add(patience)
	pause := backoff.Pause{First: 2 * time.Millisecond, Limit: 250 * time.Millisecond}
	for {
		err := attempt()
		if err == nil || !passing(err) || time.Now().After(deadline) {
			return err
		}
		if pause.Wait(ctx) != nil {
			return &interruptedError{last: err, cause: ctx.Err()}
		}
	}
}

// interruptedError is the end of a context, with the error that was being waited out.
type interruptedError struct{ last, cause error }

func (e *interruptedError) Error() string { return e.last.Error() + " (" + e.cause.Error() + ")" }
func (e *interruptedError) Unwrap() error { return e.cause }

// ElectionPatience is how long a call waits for a partition to get a leader before it says so.
const ElectionPatience = 2 * time.Second
