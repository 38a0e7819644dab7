package link

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/memoize"
)

const (
	// maxWorkers bounds the goroutines that a frozen server can hold.
	maxWorkers = 256

	// workerIdle is about how long a worker waits for another task before it ends.
	workerIdle = time.Second
)

// A task is a call of the store, for a worker to run. It then closes done.
type task struct {
	run  func()
	done chan struct{}
}

// callWithTimeout runs a method of the store, which may ignore its context, and counts the call.
//
// Handing the call to a worker is what keeps the caller's deadline. A caller whose
// context cannot end is spared the hand-over; the price is that Close cannot hurry it.
func callWithTimeout[T any](ctx context.Context, s *Server, method func(context.Context) (T, error)) (none T, err error) {
	l := s.link
	if err := l.Err(); err != nil {
		return none, err
	}
	if err := ctx.Err(); err != nil {
		return none, l.Classify(err)
	}
	if l.opts.Record {
		defer func(began time.Time) {
			l.calls.Add(1)
			l.time.Add(int64(time.Since(began)))
			if err != nil && !errors.Is(err, context.Canceled) && l.Err() == nil {
				l.errors.Add(1)
			}
		}(time.Now())
	}
	if l.opts.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, l.opts.Timeout)
		defer cancel()
	}
	if ctx.Done() == nil {
		result, err := callGuarded(ctx, method)
		return result, l.Classify(err)
	}
	return callOnWorker(ctx, s, method)
}

func callGuarded[T any](ctx context.Context, method func(context.Context) (T, error)) (result T, err error) {
	guard.Run(func() { result, err = method(ctx) }, func(broke error) { err = broke })
	return result, err
}

func callOnWorker[T any](ctx context.Context, s *Server, method func(context.Context) (T, error)) (none T, _ error) {
	out := struct {
		result T
		err    error
	}{err: guard.ErrGoexit}
	if !s.runOnWorker(ctx, func() { out.result, out.err = callGuarded(ctx, method) }) {
		return none, s.link.Classify(errors.Join(ctx.Err(), s.link.Err()))
	}
	return out.result, s.link.Classify(out.err)
}

// runOnWorker reports false if ctx ends or the link is closed before run has returned.
func (s *Server) runOnWorker(ctx context.Context, run func()) bool {
	t := task{run, make(chan struct{})}
	select {
	case s.idle <- t:
	default:
		select {
		case s.idle <- t:
		case s.workers <- struct{}{}:
			go s.work(t)
		case <-ctx.Done():
			return false
		case <-s.link.closed:
			return false
		}
	}
	select {
	case <-t.done:
		return true
	case <-ctx.Done():
		return false
	case <-s.link.closed:
		return false
	}
}

// work runs t and then other tasks, while they keep coming. A new goroutine for
// each would be simpler, but growing its stack to a client's depth costs as much
// as a third of a round trip on loopback.
func (s *Server) work(t task) {
	defer func() { <-s.workers }()
	ticker := time.NewTicker(workerIdle)
	defer ticker.Stop()
	for busy := true; ; {
		if t.run != nil {
			t.finish()
			busy = true
			t = task{} // so that an idle worker keeps nothing alive
		}
		select {
		case t = <-s.idle:
		case <-ticker.C:
			if !busy {
				return
			}
			busy = false
		case <-s.link.closed:
			return
		}
	}
}

func (t task) finish() {
	defer close(t.done) // also after runtime.Goexit
	t.run()
}

// Classify gives an error of the store, or of the wait for it, its kind.
func (l *Link) Classify(err error) error {
	if err == nil {
		return nil
	}
	var timeout interface{ Timeout() bool }
	switch {
	case l.Err() != nil:
		return memoize.ErrClosed
	case errors.Is(err, context.Canceled), errors.Is(err, store.ErrTooLarge):
		return fmt.Errorf("external: %w", err)
	case errors.Is(err, context.DeadlineExceeded), errors.As(err, &timeout) && timeout.Timeout():
		return fmt.Errorf("%w: %w", ErrTimeout, err)
	}
	return fmt.Errorf("%w: %w", ErrNetwork, memoize.NotAbsent(err)) // or a failure would pass for a miss
}
