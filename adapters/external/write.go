package external

import (
	"context"
	"fmt"
)

// Policy says when Put stores.
type Policy uint8

// The policies.
const (
	Always      Policy = iota // whether or not the key has a value
	AddOnly                   // only if it has none
	ReplaceOnly               // only if it has one
)

func (p Policy) allows(found bool) bool { return p == Always || found == (p == ReplaceOnly) }

// Put stores value if policy allows, and reports whether it did. It takes two
// round trips. A transaction judges policy by what its request sees, and holds
// the write until Commit.
func (c *Cache[V]) Put(ctx context.Context, key string, value V, policy Policy) (stored bool, _ error) {
	if policy > ReplaceOnly {
		return false, fmt.Errorf("external: policy must be Always, AddOnly or ReplaceOnly, got %d", policy)
	}
	a, ns, err := c.access(ctx)
	if err != nil {
		return false, err
	}
	payload, err := c.coder.Encode(value)
	if err != nil {
		return false, err
	}
	return a.put(ctx, ns.Key(key), payload, policy)
}

// PutMany is Put with the policy Always for many keys, which share round trips: on Redis,
// 1,000 take five. If a value cannot be encoded, it stores none. Otherwise it is not
// atomic: if some keys fail it goes on, and returns the first error.
func (c *Cache[V]) PutMany(ctx context.Context, values map[string]V) error {
	a, ns, err := c.access(ctx)
	if err != nil {
		return err
	}
	keys, payloads := make([]string, 0, len(values)), make([][]byte, 0, len(values))
	for key, value := range values {
		payload, err := c.coder.Encode(value)
		if err != nil {
			return err
		}
		keys = append(keys, ns.Key(key))
		payloads = append(payloads, payload)
	}
	return a.putMany(ctx, keys, payloads)
}

// Remove removes the values of keys. A supplier that is already running for one
// of them will not store its value, if it ends within a minute and within the TTL.
func (c *Cache[V]) Remove(ctx context.Context, keys ...string) error {
	a, ns, err := c.access(ctx)
	if err != nil {
		return err
	}
	storeKeys, _ := distinct(ns, keys)
	return a.remove(ctx, storeKeys)
}

// RemoveAll removes every value of this cache and tenant, in one write however
// many there are. The store reclaims their room as they expire or are evicted.
func (c *Cache[V]) RemoveAll(ctx context.Context) error {
	a, _, err := c.access(ctx)
	if err != nil {
		return err
	}
	return a.removeAll(ctx)
}
