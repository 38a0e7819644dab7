package refresh

import (
	"context"

	"github.com/cortado-cache/cortado/memoize"
)

// Reload returns a Starter that calls reload, on a new goroutine, when the cache
// holds an older value for the key, and that hands every other load to first.
func Reload[K comparable, V any](first memoize.Starter[K, V], reload func(ctx context.Context, key K, old V) (V, error)) memoize.Starter[K, V] {
	return func(l *memoize.Load[K, V]) {
		old, ok := l.Previous()
		if !ok {
			first(l)
			return
		}
		memoize.Go(func(ctx context.Context, key K) (V, error) { return reload(ctx, key, old) })(l)
	}
}

// Force loads key anew, and blocks until that load ends or ctx does. The stored
// value goes on answering meanwhile, and stays if the load fails.
//
// A load already in flight may have read the origin too early, so Force lets it
// end first. Calls that wait together then share one load.
func Force[K comparable, V any](ctx context.Context, cache *memoize.Cache[K, V], key K, start memoize.Starter[K, V]) (V, error) {
	if earlier, ok := cache.Loading(ctx, key); ok {
		earlier.Outwait(ctx) // Reload reports a ctx that is over
	}
	answer, err := cache.Reload(ctx, key, start).Await(ctx)
	return answer.Value, err
}
