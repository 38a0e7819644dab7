package interruptible

import (
	"context"
	"fmt"
	"sync"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/memoize"
)

// LastWaiter is like [Detach], except that the load is cancelled when its last waiter
// leaves. A caller that arrives at that moment gets a new load, never the cancellation.
// Only callers of the returned function are counted.
func LastWaiter[K, V any](fn memoize.Func[K, V]) memoize.Func[K, V] {
	w := &waiters[K, V]{
		fn:        fn,
		abandoned: fmt.Errorf("interruptible: every waiter left: %w", context.Canceled),
		counts:    make(map[*future.Future[V]]int),
	}
	return func(ctx context.Context, key K) *future.Future[V] { return w.wait(ctx, key).Bind(ctx) }
}

type waiters[K, V any] struct {
	fn        memoize.Func[K, V]
	abandoned error // the cause that only this function gives

	mu     sync.Mutex
	counts map[*future.Future[V]]int // guarded by mu
}

// wait returns a handle that counts as one waiter of key's load.
//
// A newcomer can be handed a load just as its last waiter leaves. Closing that gap
// would mean holding mu across fn, which is user code. So the newcomer recognises
// the cancellation as not its own, and asks again.
func (w *waiters[K, V]) wait(ctx context.Context, key K) *future.Future[V] {
	shared := w.fn(ctx, key)
	if _, settled, err := shared.Poll(); settled && err == nil {
		return shared
	}
	w.count(shared, 1)
	var ended future.Promise[error]
	detach := shared.OnDone(func(_ V, err error) {
		w.count(shared, -1)
		ended.Resolve(err)
	})
	ended.OnInterrupt(func(error) {
		if detach() && w.count(shared, -1) == 0 {
			shared.Interrupt(w.abandoned)
		}
	})
	return future.Then(ended.Future(), func(err error) *future.Future[V] {
		if err == w.abandoned { //nolint:errorlint // a loader that wraps it has failed in its own right
			return w.wait(ctx, key)
		}
		return shared
	})
}

func (w *waiters[K, V]) count(f *future.Future[V], change int) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	n := w.counts[f] + change
	w.counts[f] = n
	if n == 0 {
		delete(w.counts, f)
	}
	return n
}
