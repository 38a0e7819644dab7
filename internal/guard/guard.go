// Package guard runs user code so that a panic or runtime.Goexit becomes an error.
package guard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"
)

// ErrGoexit is the result of a function that called runtime.Goexit.
var ErrGoexit = errors.New("cortado: function called runtime.Goexit")

// PanicError is the result of a function that panicked.
type PanicError struct {
	Value any    // what was passed to panic
	Stack []byte // the stack at the panic
}

// Error returns the value and the stack.
func (p *PanicError) Error() string {
	return fmt.Sprintf("cortado: panic: %v\n\n%s", p.Value, p.Stack)
}

// Unwrap returns the value if it is an error.
func (p *PanicError) Unwrap() error {
	err, _ := p.Value.(error)
	return err
}

// Cause returns the error for a function that did not return, given the result
// of recover. Call it from the deferred function, while the stack is intact.
func Cause(recovered any) error {
	if recovered == nil {
		return ErrGoexit
	}
	return &PanicError{Value: recovered, Stack: debug.Stack()}
}

// Run calls fn, and calls fail if fn panics or calls runtime.Goexit.
// In the second case the goroutine still ends, after fail.
func Run(fn func(), fail func(error)) {
	returned := false
	defer Catch(&returned, fail)
	fn()
	returned = true
}

// Catch is Run for a function that guards its own body: it defers Catch, and sets
// returned as its last step. That saves two frames, which a miss notices.
func Catch(returned *bool, fail func(error)) {
	if !*returned {
		fail(Cause(recover()))
	}
}

// Log writes an error that no caller will see to the default slog logger.
func Log(err error) { slog.Warn("cortado: background work failed", "error", err) }

// Reporter returns a function that hands errors to a user's OnError hook, or to
// Log when the hook is nil or panics.
func Reporter(hook func(error)) func(error) {
	if hook == nil {
		return Log
	}
	return func(err error) {
		Run(func() { hook(err) }, func(broke error) { Log(errors.Join(err, broke)) })
	}
}

// ReportGrace is how long OnError may hold up a caller. It is on the real clock.
const ReportGrace = 10 * time.Millisecond

// BriefReporter is Reporter for errors that are reported while a caller waits. The
// hook runs on its own goroutine, and is waited for no longer than ReportGrace.
func BriefReporter(hook func(error)) func(error) {
	report := Reporter(hook)
	return func(err error) { Briefly(context.Background(), ReportGrace, func() { report(err) }) }
}

// Briefly calls hook on a new goroutine, and waits until it returns, ctx ends or patience has passed.
func Briefly(ctx context.Context, patience time.Duration, hook func()) {
	heard, done := context.WithTimeout(ctx, patience)
	go func() {
		defer done()
		hook()
	}()
	<-heard.Done()
}
