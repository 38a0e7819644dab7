package external

import (
	"context"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// direct is the access of Mode Direct, on which the other two are built.
type direct[V any] struct {
	cache *Cache[V]
	ns    keyspace.Namespace
}

// open decodes the values in a view that have not expired.
func (d *direct[V]) open(ctx context.Context, view keyspace.View) []result[V] {
	c, ns := d.cache, d.ns
	c.space.DiscardInvalidated(ctx, ns, &view) // a tiered cache may have written them
	now := c.space.Now()
	results := make([]result[V], len(view.Slots))
	for i := range view.Slots {
		slot, r := &view.Slots[i], &results[i]
		r.unread = slot.Err != nil
		if slot.Fresh(now) {
			r.value, r.found = c.coder.Open(ctx, c.space, slot)
			r.payload = slot.Payload
		}
	}
	return results
}

// lookUp is open for a read that counts in StoreStats.
func (d *direct[V]) lookUp(ctx context.Context, view keyspace.View) []result[V] {
	results := d.open(ctx, view)
	hits, misses := tally(results)
	d.cache.space.Count(hits, misses, len(results)-hits-misses)
	return results
}

func tally[V any](results []result[V]) (hits, misses int) {
	for i := range results {
		if results[i].found {
			hits++
		} else if !results[i].unread {
			misses++
		}
	}
	return hits, misses
}

// swap returns the write that gives slot a value begun after head was read.
func (c *Cache[V]) swap(head, slot *keyspace.Slot, payload []byte) store.Write {
	return slot.Swap(c.space.Entry(head, keyspace.Item{Payload: payload, TTL: c.opts.TTL}), c.opts.TTL)
}

func (d *direct[V]) get(ctx context.Context, keys []string) ([]result[V], error) {
	view := d.cache.space.Read(ctx, d.ns, keys)
	results := d.lookUp(ctx, view)
	return results, view.Err()
}

func (d *direct[V]) getOrLoad(ctx context.Context, keys []string, load loader[V]) ([]result[V], error) {
	c := d.cache
	view := c.space.ReadForLoad(ctx, d.ns, keys)
	results := d.lookUp(ctx, view)
	if err := view.Err(); err != nil {
		return nil, err
	}
	missing, at := pick(keys, func(i int) bool { return !results[i].found })
	if len(missing) == 0 {
		return results, nil
	}
	loaded, err := load(missing)
	if err != nil {
		return nil, err
	}
	writes := make([]store.Write, len(at))
	for n, i := range at {
		results[i], writes[n] = loaded[n], c.swap(&view.Head, &view.Slots[i], loaded[n].payload)
	}
	applied, err := c.space.Write(ctx, writes...)
	if err != nil {
		return nil, err
	}

	lost, lostAt := pick(missing, func(n int) bool { return !applied[n] })
	if len(lost) == 0 {
		return results, nil
	}
	view = c.space.Read(ctx, d.ns, lost)
	for w, winner := range d.open(ctx, view) {
		if winner.found { // if a removal won, the loaded value is returned and not stored
			results[at[lostAt[w]]] = winner
		}
	}
	if err := view.Err(); err != nil {
		return nil, err
	}
	return results, nil
}

func (d *direct[V]) put(ctx context.Context, key string, payload []byte, policy Policy) (bool, error) {
	if policy == Always {
		err := d.putMany(ctx, []string{key}, [][]byte{payload})
		return err == nil, err
	}
	return d.swapIf(ctx, key, memo{true, payload}, func(_ *keyspace.Slot, found bool) bool { return policy.allows(found) })
}

func (d *direct[V]) putMany(ctx context.Context, keys []string, payloads [][]byte) error {
	items := make([]keyspace.Item, len(keys))
	for i, key := range keys {
		items[i] = keyspace.Item{Key: key, Payload: payloads[i], TTL: d.cache.opts.TTL}
	}
	_, err := d.cache.space.Put(ctx, d.ns, items...)
	return err
}

// swapIf gives key the state next, atomically with a test of what it holds.
func (d *direct[V]) swapIf(ctx context.Context, key string, next memo, test func(_ *keyspace.Slot, found bool) bool) (swapped bool, err error) {
	c := d.cache
	err = keyspace.Retry(ctx, func() (bool, error) {
		view := c.space.ReadForWrite(ctx, d.ns, []string{key})
		if found := d.open(ctx, view)[0].found; view.Err() != nil || !test(&view.Slots[0], found) {
			return true, view.Err()
		}
		w := c.swap(&view.Head, &view.Slots[0], next.payload)
		if !next.found {
			w = view.Slots[0].Swap(keyspace.Record{}, keyspace.FenceTTL)
		}
		applied, err := c.space.Write(ctx, w)
		swapped = applied[0]
		return swapped, err
	})
	return swapped, err
}

func (d *direct[V]) remove(ctx context.Context, keys []string) error {
	return d.cache.space.Fence(ctx, d.ns, keys...).First()
}

func (d *direct[V]) removeAll(ctx context.Context) error {
	return d.cache.space.Fence(ctx, d.ns, d.ns.Head()).First()
}

// pick returns the keys whose indexes pass test, and those indexes.
func pick(keys []string, test func(i int) bool) (picked []string, at []int) {
	for i, key := range keys {
		if test(i) {
			picked, at = append(picked, key), append(at, i)
		}
	}
	return picked, at
}
