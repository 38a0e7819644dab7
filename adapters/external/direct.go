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
func (c *Cache[V]) open(view keyspace.View) []result[V] {
	now := c.space.Now()
	results := make([]result[V], len(view.Slots))
	for i := range view.Slots {
		if slot, r := &view.Slots[i], &results[i]; slot.Fresh(now) {
			r.value, r.found = c.coder.Open(c.space, slot)
			r.payload = slot.Payload
		}
	}
	return results
}

// swap returns the write that gives slot a value begun after head was read.
func (c *Cache[V]) swap(head, slot *keyspace.Slot, payload []byte) store.Write {
	return slot.Swap(c.space.Entry(head, payload, nil), c.opts.TTL)
}

func (d *direct[V]) get(ctx context.Context, keys []string) ([]result[V], error) {
	view, err := d.cache.space.Read(ctx, d.ns, keys)
	if err != nil {
		return nil, err
	}
	return d.cache.open(view), nil
}

func (d *direct[V]) getOrLoad(ctx context.Context, keys []string, load loader[V]) ([]result[V], error) {
	c := d.cache
	view, err := c.space.Prepare(ctx, d.ns, keys)
	if err != nil {
		return nil, err
	}
	results := c.open(view)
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
	winners, err := d.get(ctx, lost)
	for w, winner := range winners {
		if winner.found { // if a removal won, the loaded value is returned and not stored
			results[at[lostAt[w]]] = winner
		}
	}
	return results, err
}

func (d *direct[V]) put(ctx context.Context, key string, payload []byte, policy Policy) (bool, error) {
	if policy == Always {
		err := d.cache.space.Put(ctx, d.ns, []keyspace.Item{{Key: key, Payload: payload}}, d.cache.opts.TTL)
		return err == nil, err
	}
	return d.swapIf(ctx, key, memo{true, payload}, func(_ *keyspace.Slot, found bool) bool { return policy.allows(found) })
}

// swapIf gives key the state next, atomically with a test of what it holds.
func (d *direct[V]) swapIf(ctx context.Context, key string, next memo, test func(_ *keyspace.Slot, found bool) bool) (swapped bool, err error) {
	c := d.cache
	err = keyspace.Retry(ctx, func() (bool, error) {
		view, err := c.space.Prepare(ctx, d.ns, []string{key})
		if err != nil || !test(&view.Slots[0], c.open(view)[0].found) {
			return true, err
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
	return d.cache.space.Fence(ctx, keys...)
}

func (d *direct[V]) removeAll(ctx context.Context) error {
	return d.cache.space.Fence(ctx, d.ns.Head())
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
