package external

import (
	"context"
	"fmt"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// Get returns key's value, or [ErrNotFound].
func (c *Cache[V]) Get(ctx context.Context, key string) (V, error) {
	var none V
	results, err := c.lookUp(ctx, []string{key})
	if err != nil {
		return none, err
	}
	if !results[0].found {
		return none, ErrNotFound
	}
	return results[0].value, nil
}

// GetAll returns the values of those keys that have one. It takes one round trip
// to each server for every 4,096 keys. If a server fails, it returns the error
// beside the values from the others.
func (c *Cache[V]) GetAll(ctx context.Context, keys []string) (map[string]V, error) {
	results, err := c.lookUp(ctx, keys)
	if hits, _ := tally(results); err != nil && hits == 0 {
		return nil, err
	}
	values := make(map[string]V, len(results))
	for i := range results {
		if results[i].found {
			values[keys[i]] = results[i].value
		}
	}
	return values, err
}

func (c *Cache[V]) lookUp(ctx context.Context, keys []string) ([]result[V], error) {
	a, ns, err := c.access(ctx)
	if err != nil || len(keys) == 0 {
		return nil, err
	}
	results, err := a.get(ctx, ns.Keys(keys))
	c.meter.Lookups(tally(results))
	return results, err
}

// GetOrLoad returns key's value. If there is none it calls supplier, on the
// caller's goroutine, and stores its value unless the key has changed meanwhile.
// If another value won that race, it returns the winner's.
//
// Concurrent callers may each call their supplier. Its error or panic fails the
// call and stores nothing.
func (c *Cache[V]) GetOrLoad(ctx context.Context, key string, supplier func(context.Context) (V, error)) (V, error) {
	values, err := c.GetAllOrLoad(ctx, []string{key}, func(ctx context.Context, _ []string) (map[string]V, error) {
		value, err := supplier(ctx)
		return map[string]V{key: value}, err
	})
	return values[key], err
}

// GetAllOrLoad is like GetOrLoad, for many keys. It calls factory at most once, with
// each missing key once. If factory leaves one out, the call fails with
// [ErrFactoryResult] and stores nothing. Other keys in its result are ignored.
func (c *Cache[V]) GetAllOrLoad(ctx context.Context, keys []string, factory func(ctx context.Context, missing []string) (map[string]V, error)) (map[string]V, error) {
	a, ns, err := c.access(ctx)
	if err != nil {
		return nil, err
	}
	storeKeys, keyOf := distinct(ns, keys)
	values := make(map[string]V, len(storeKeys))
	if len(storeKeys) == 0 {
		return values, nil
	}
	misses := 0
	results, err := a.getOrLoad(ctx, storeKeys, func(missing []string) ([]result[V], error) {
		misses = len(missing)
		return c.load(ctx, missing, keyOf, factory)
	})
	if err == nil || misses > 0 {
		c.meter.Lookups(len(storeKeys)-misses, misses)
	}
	if err != nil {
		return nil, err
	}
	for i, key := range storeKeys {
		values[keyOf[key]] = results[i].value
	}
	return values, nil
}

// load calls factory for some store keys, and checks and encodes what it returns.
func (c *Cache[V]) load(ctx context.Context, missing []string, keyOf map[string]string, factory func(context.Context, []string) (map[string]V, error)) ([]result[V], error) {
	keys := make([]string, len(missing))
	for i, key := range missing {
		keys[i] = keyOf[key]
	}
	var values map[string]V
	if err := c.meter.Load(ctx, len(keys), func(ctx context.Context) (err error) {
		values, err = factory(ctx, keys) // it may reorder keys
		return err
	}); err != nil {
		return nil, err
	}
	results := make([]result[V], len(missing))
	for i, key := range missing {
		value, ok := values[keyOf[key]]
		if !ok {
			return nil, fmt.Errorf("%w: number %d of the %d it was given", ErrFactoryResult, i+1, len(missing))
		}
		payload, err := c.coder.Encode(value)
		if err != nil {
			return nil, err
		}
		results[i] = result[V]{memo: memo{true, payload}, value: value}
	}
	return results, nil
}

// distinct returns the store keys of keys, each once, and the way back.
func distinct(ns keyspace.Namespace, keys []string) (storeKeys []string, keyOf map[string]string) {
	keyOf = make(map[string]string, len(keys))
	for _, key := range keys {
		storeKey := ns.Key(key)
		if _, seen := keyOf[storeKey]; !seen {
			storeKeys, keyOf[storeKey] = append(storeKeys, storeKey), key
		}
	}
	return storeKeys, keyOf
}

// recall decodes what a request remembers, so that each caller has its own copy.
// decoded holds what the caller has just read itself, and failed is that read's error.
func (c *Cache[V]) recall(keys []string, memos []memo, decoded map[string]result[V], failed error) ([]result[V], error) {
	results := make([]result[V], len(memos))
	for i, m := range memos {
		if !m.found {
			results[i].unread = decoded[keys[i]].unread
			continue
		}
		if r := decoded[keys[i]]; r.found && string(r.payload) == string(m.payload) {
			results[i] = r
			continue
		}
		value, err := c.coder.Decode(m.payload)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrCodec, err)
		}
		results[i] = result[V]{memo: m, value: value}
	}
	return results, failed
}
