package keyspace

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
	// maxWorkers bounds the goroutines that a frozen store can hold.
	maxWorkers = 256

	// workerIdle is about how long a worker waits for another task before it ends.
	workerIdle = time.Second
)

// A task is a call of the store, for a worker to run. It then closes done.
type task struct {
	run  func()
	done chan struct{}
}

// call runs a method of the store, which may ignore its context.
//
// Handing the call to a worker is what keeps the caller's deadline. A caller whose
// context cannot end is spared the hand-over; the price is that Close cannot hurry it.
func call[T any](ctx context.Context, s *Space, method func(context.Context) (T, error)) (none T, _ error) {
	if err := s.Err(); err != nil {
		return none, err
	}
	if err := ctx.Err(); err != nil {
		return none, s.classify(err)
	}
	if s.opts.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.opts.Timeout)
		defer cancel()
	}
	var out struct {
		result T
		err    error
	}
	run := func() { guard.Run(func() { out.result, out.err = method(ctx) }, func(err error) { out.err = err }) }
	if ctx.Done() == nil {
		run()
	} else if !s.runOnWorker(ctx, run) {
		return none, s.classify(errors.Join(ctx.Err(), s.Err()))
	}
	return out.result, s.classify(out.err)
}

// runOnWorker reports false if ctx ends or s is closed before run has returned.
func (s *Space) runOnWorker(ctx context.Context, run func()) bool {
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
		case <-s.closed:
			return false
		}
	}
	select {
	case <-t.done:
		return true
	case <-ctx.Done():
		return false
	case <-s.closed:
		return false
	}
}

// work runs t and then other tasks, while they keep coming. A new goroutine for
// each would be simpler, but growing its stack to a client's depth costs as much
// as a third of a round trip on loopback.
func (s *Space) work(t task) {
	defer func() { <-s.workers }()
	ticker := time.NewTicker(workerIdle)
	defer ticker.Stop()
	for busy := true; ; {
		if t.run != nil {
			t.finish()
			busy, t = true, task{}
		}
		select {
		case t = <-s.idle:
		case <-ticker.C:
			if !busy {
				return
			}
			busy = false
		case <-s.closed:
			return
		}
	}
}

func (t task) finish() {
	defer close(t.done) // also after runtime.Goexit
	t.run()
}

// classify gives an error of the store, or of the wait for it, its kind.
func (s *Space) classify(err error) error {
	if err == nil {
		return nil
	}
	var timeout interface{ Timeout() bool }
	switch {
	case s.Err() != nil:
		return memoize.ErrClosed
	case errors.Is(err, context.Canceled), errors.Is(err, store.ErrTooLarge):
		return fmt.Errorf("external: %w", err)
	case errors.Is(err, context.DeadlineExceeded), errors.As(err, &timeout) && timeout.Timeout():
		return fmt.Errorf("%w: %w", ErrTimeout, err)
	}
	return fmt.Errorf("%w: %w", ErrNetwork, err)
}
