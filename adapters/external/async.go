package external

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cortado-cache/cortado/future"
)

// Go is [future.Go] within ctx's [Work], if it has one: the future settles, and
// the callbacks and combinators attached to it run, before the work ends. It makes
// a future of any call of a cache, a write included. It does not block.
func Go[T any](ctx context.Context, fn func(context.Context) (T, error)) *future.Future[T] {
	w := WorkFrom(ctx)
	var p future.Promise[T]
	t := &task{future: p.Future(), finished: make(chan struct{})}
	finish := sync.OnceFunc(func() { w.finish(t) })
	taskCtx, cancel := context.WithCancelCause(ctx)

	// The work does not wait for a function whose future has been interrupted.
	var interrupted atomic.Bool
	p.OnInterrupt(func(cause error) { interrupted.Store(true); cancel(cause) })
	p.Future().OnDone(func(T, error) {
		if interrupted.Load() {
			finish()
		}
	})
	if !w.start(t) {
		cancel(nil)
		return future.Go(ctx, fn)
	}
	future.Go(taskCtx, fn).OnDone(func(value T, err error) {
		defer finish() // after the callbacks, which may start more tasks
		cancel(nil)
		p.Settle(value, err)
	})
	return p.Future()
}

// A task is a future that its work waits for.
type task struct {
	future interface {
		Interrupt(error) bool
		Done() <-chan struct{}
	}
	finished chan struct{}
}

// start reports false if there is no work to add t to.
func (w *Work) start(t *task) bool {
	if w == nil {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.tasks != nil {
		w.tasks[t] = struct{}{}
	}
	return w.tasks != nil
}

func (w *Work) finish(t *task) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.tasks, t)
	close(t.finished)
}

// GetAsync runs Get through [Go], and returns its future at once.
func (c *Cache[V]) GetAsync(ctx context.Context, key string) *future.Future[V] {
	return Go(ctx, func(ctx context.Context) (V, error) { return c.Get(ctx, key) })
}

// GetOrLoadAsync runs GetOrLoad through [Go], and returns its future at once.
func (c *Cache[V]) GetOrLoadAsync(ctx context.Context, key string, supplier func(context.Context) (V, error)) *future.Future[V] {
	return Go(ctx, func(ctx context.Context) (V, error) { return c.GetOrLoad(ctx, key, supplier) })
}

// GetAllAsync runs GetAll through [Go], and returns its future at once.
func (c *Cache[V]) GetAllAsync(ctx context.Context, keys []string) *future.Future[map[string]V] {
	keys = slices.Clone(keys)
	return Go(ctx, func(ctx context.Context) (map[string]V, error) { return c.GetAll(ctx, keys) })
}

// GetAllOrLoadAsync runs GetAllOrLoad through [Go], and returns its future at once.
func (c *Cache[V]) GetAllOrLoadAsync(ctx context.Context, keys []string, factory func(ctx context.Context, missing []string) (map[string]V, error)) *future.Future[map[string]V] {
	keys = slices.Clone(keys)
	return Go(ctx, func(ctx context.Context) (map[string]V, error) { return c.GetAllOrLoad(ctx, keys, factory) })
}
