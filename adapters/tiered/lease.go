package tiered

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// A lease is the right to load one key for the fleet. It lives in the key's own
// slot, and the loaded value is swapped for it. So whatever takes the lease away,
// be it Set, Invalidate, expiry or eviction, also takes the right to store.
//
// A lock under a key of its own would need a second check before the write, and
// no store can make that check and the write one step across servers.
type lease struct {
	slot keyspace.Slot  // as written; its token is the owner's, and it carries any old value
	head *keyspace.Slot // as it was before the load
}

// bid returns the write that leases a slot.
func (c *Cache[K, V]) bid(head, slot *keyspace.Slot) store.Write {
	r := slot.Record
	r.Generation = head.Generation
	return slot.Swap(r, c.extend(&r))
}

// extend sets r's lease to run from now, and returns how long the store must keep r.
func (c *Cache[K, V]) extend(r *keyspace.Record) time.Duration {
	r.LeaseEnd = c.space.Now().Add(c.opts.Lease)
	return max(c.opts.Lease, c.remaining(r))
}

// remaining returns how much longer r is of use.
func (c *Cache[K, V]) remaining(r *keyspace.Record) time.Duration {
	switch r.Kind {
	case keyspace.Value:
		return r.Expires.Add(c.opts.StaleIfError).Since(c.space.Now())
	case keyspace.NotFound:
		return r.Expires.Since(c.space.Now())
	}
	return 0
}

// renew extends the leases of claims. Those that have been lost stay lost.
func (c *Cache[K, V]) renew(claims []claim[K, V]) {
	c.attempt(func(ctx context.Context) error {
		var writes []store.Write
		for _, cl := range claims {
			if cl.lease != nil {
				slot := cl.lease.slot
				ttl := c.extend(&slot.Record)
				writes = append(writes, slot.Rewrite(ttl))
			}
		}
		_, err := c.space.Write(ctx, writes...)
		return err
	})
}

// finish returns the write that swaps a lease for r.
func (c *Cache[K, V]) finish(l *lease, r keyspace.Record) store.Write {
	r.LeaseEnd = 0
	if r.Kind == keyspace.Empty {
		return l.slot.Swap(keyspace.Record{}, keyspace.FenceTTL)
	}
	return l.slot.Swap(r, c.remaining(&r))
}

// abandon has the leases of claims given up in the background. It does not block.
func (c *Cache[K, V]) abandon(claims []claim[K, V]) {
	for _, cl := range claims {
		if cl.lease != nil {
			c.backlog.release(c.finish(cl.lease, cl.lease.slot.Record))
		}
	}
}
