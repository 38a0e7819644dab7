package external

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/future"
)

// Work is the scope of one request or job. It holds what the request has read
// and buffered in each cache, and the futures that it has started. Its methods
// are safe for concurrent use, but must not be called from one of those futures.
type Work struct {
	mu       sync.Mutex  // guards the fields below, which are nil once the work has ended
	sessions map[any]any // each cache and tenant's access, whose types differ with V
	tasks    map[*task]struct{}
}

type workKey struct{}

// Begin starts a Work, and returns a context that carries it in place of any other.
// End it with Commit or Discard. Begin does not block.
func Begin(ctx context.Context) (context.Context, *Work) {
	w := &Work{sessions: map[any]any{}, tasks: map[*task]struct{}{}}
	return context.WithValue(ctx, workKey{}, w), w
}

// WorkFrom returns the Work that ctx carries, or nil.
func WorkFrom(ctx context.Context) *Work {
	w, _ := ctx.Value(workKey{}).(*Work)
	return w
}

// Commit ends the work and applies its buffered writes. It blocks until the work's
// futures have settled and the writes are made. If ctx ends first, it interrupts
// the futures and returns, and the writes go on in the background.
//
// A key that has changed since the work read it, or whose write fails, is
// invalidated and reported to its cache's OnError. Commit fails only if it cannot
// tell that the store is rid of old values, or with [ErrNoWork] if the work has ended.
func (w *Work) Commit(ctx context.Context) error {
	buffers, ok := w.end(ctx)
	if !ok {
		return ErrNoWork
	}
	commits := make([]*future.Future[struct{}], len(buffers))
	for i, b := range buffers {
		commits[i] = b.commit(ctx)
	}
	var errs []error
	for _, commit := range commits {
		_, err := commit.Await(ctx)
		if err != nil && !commit.Settled() {
			return fmt.Errorf("external: commit has not finished: %w", err)
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// Discard ends the work and drops its buffered writes. It waits for the work's
// futures as Commit does. After the end it does nothing, so it can be deferred.
func (w *Work) Discard(ctx context.Context) { w.end(ctx) }

// end settles the work's futures and returns the request caches that have writes.
// It reports false if another call ended the work.
func (w *Work) end(ctx context.Context) (buffers []committer, ok bool) {
	if w == nil {
		return nil, false
	}
	w.mu.Lock()
	// A task's callbacks may start more tasks, so the set is looked at afresh each time.
	for len(w.tasks) > 0 && ctx.Err() == nil {
		var next *task
		for next = range w.tasks {
			break
		}
		w.mu.Unlock()
		select {
		case <-next.finished:
		case <-ctx.Done():
		}
		w.mu.Lock()
	}
	sessions, tasks := w.sessions, w.tasks
	w.sessions, w.tasks = nil, nil
	w.mu.Unlock()

	for t := range tasks {
		t.future.Interrupt(fmt.Errorf("external: the work has ended: %w", ctx.Err()))
		<-t.future.Done()
	}
	for _, s := range sessions {
		if b, ok := s.(committer); ok && b.end() {
			buffers = append(buffers, b)
		}
	}
	return buffers, sessions != nil
}

// session returns the request cache for key, which create makes on first use.
func (w *Work) session(key any, create func() any) (any, error) {
	if w == nil {
		return nil, ErrNoWork
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.sessions == nil {
		return nil, ErrNoWork
	}
	if w.sessions[key] == nil {
		w.sessions[key] = create()
	}
	return w.sessions[key], nil
}

// endTimeout is how long Middleware waits for a request's futures and commit.
const endTimeout = 10 * time.Second

// Middleware gives each request a Work. When next returns it commits, whatever
// the status and even if the client has gone, and waits up to 10 seconds for that.
// If next panics it discards. To decide for itself, or to commit before it
// replies, a handler ends WorkFrom(r.Context()).
func Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		ctx, work := Begin(r.Context())
		returned := false
		defer func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), endTimeout)
			defer cancel()
			if returned {
				_ = work.Commit(ctx) // each cache's OnError hears of its own failures
			} else {
				work.Discard(ctx)
			}
		}()
		next.ServeHTTP(rw, r.WithContext(ctx))
		returned = true
	})
}
