package tiered

import (
	"context"

	"github.com/cortado-cache/cortado/memoize"
)

// maxBatch is the most keys that one GetAll asks of the store or LoadAll at once,
// unless MaxBatch is more.
const maxBatch = 1000

type (
	load[K comparable, V any]   = memoize.Load[K, item[V]]
	result[K comparable, V any] = memoize.Result[K, item[V]]
)

// A route is how one kind of call has its keys loaded, once the store has said that
// it is up to this process.
type route[K comparable, V any] struct {
	run    func([]*load[K, V])
	reload bool // Reload takes the keys that have an old value
	forced bool // it is Refresh, so no stored value will do
}

// routeTo returns the route that hands each load to start.
func routeTo[K comparable, V any](start memoize.Starter[K, item[V]]) route[K, V] {
	return route[K, V]{run: memoize.Parallel(start, nil).Start, reload: true}
}

// calling returns the Starter that calls a user's loader.
func (c *Cache[K, V]) calling(loader func(context.Context, K) (V, error)) memoize.Starter[K, item[V]] {
	return memoize.Go(func(ctx context.Context, key K) (item[V], error) {
		if len(c.stillToLoad(key)) == 0 {
			return item[V]{}, nil
		}
		value, err := loader(ctx, key)
		return item[V]{value: value}, err
	})
}

// starter returns the Starter that takes a load through the store, and then along r.
func (c *Cache[K, V]) starter(r route[K, V]) memoize.Starter[K, item[V]] {
	return func(l *load[K, V]) { c.begin(r, l) }
}

// setRoutes decides how the keys of Get and GetAll are loaded, as cortado.New would.
func (c *Cache[K, V]) setRoutes(loader func(context.Context, K) (V, error)) error {
	o := &c.opts
	var one memoize.Starter[K, item[V]]
	if loader != nil {
		one = c.calling(loader)
	}
	many := memoize.Parallel(one, nil)
	if o.LoadAll != nil {
		batcher, err := memoize.NewBatcher(c.loadAll, memoize.BatchOptions{BatchWindow: o.BatchWindow, MaxBatch: o.MaxBatch})
		if err != nil {
			return err
		}
		batcher = batcher.By(o.BatchBy)
		many = batcher.Bulk()
		if loader == nil || o.BatchWindow > 0 {
			one = batcher.Start
		}
	}
	c.bulk = many
	if one == nil {
		return nil
	}
	c.route = routeTo(one)
	c.start = c.starter(c.route)
	c.bulk = many.Via(max(maxBatch, o.MaxBatch), func(loads []*load[K, V]) {
		c.begin(route[K, V]{run: many.Start, reload: o.LoadAll == nil}, loads...)
	})
	return nil
}

func (c *Cache[K, V]) loadAll(ctx context.Context, keys []K) (map[K]item[V], error) {
	keys = c.stillToLoad(keys...)
	if len(keys) == 0 {
		return nil, nil
	}
	values, err := c.opts.LoadAll(ctx, keys)
	items := make(map[K]item[V], len(values))
	for key, value := range values {
		items[key] = item[V]{value: value}
	}
	return items, err
}
