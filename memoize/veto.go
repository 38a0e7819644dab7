package memoize

import "context"

// A veto is an invalidation that came while a load was in flight, and can only
// be judged once the value is known.
type veto[K comparable, V any] func(key K, value V, tags []string) bool

// maxVetoes bounds what one load remembers. Past it, the load is simply revoked.
const maxVetoes = 1024

// doubt puts v to every load in flight. It needs mu held.
func (t *table[K, V]) doubt(v veto[K, V]) {
	for l := range t.loads.all() {
		if l.current && len(l.vetoes) < maxVetoes {
			l.vetoes = append(l.vetoes, v)
		} else {
			t.revoke(l)
		}
	}
}

// unlessVetoed is for a caller that arrives after InvalidateTag or InvalidateFunc
// and finds a load from before it. Starting another at once would double the
// loads of every key that the invalidation does not concern, so the caller waits
// to see whether it does, and only then asks again.
func (r Ref[K, V]) unlessVetoed(start Starter[K, V], why motive) Ref[K, V] {
	return r.Via(func(ctx context.Context) (Answer[V], error) {
		answer, err := r.Await(ctx)
		if err != nil || !r.load.vetoed {
			return answer, err
		}
		return r.cache.ask(ctx, r.key, start, why).Await(ctx)
	})
}
