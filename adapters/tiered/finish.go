package tiered

import (
	"errors"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/tiered/internal/fleet"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/memoize"
)

// finish takes a loader's result to the store, and then ends the miss. It does not block.
func (c *Cache[K, V]) finish(m *miss[K, V], it item[V], err error) {
	guard.Run(func() {
		record := c.recordOf(m, it.value, err)
		await := func() fleet.Outcome { return fleet.Unknown }
		if m.reply.Lease != nil {
			await = m.reply.Lease.Finish(c.forStore(m, record, it.value, err))
		}
		go func() {
			outcome := await()
			if outcome == fleet.Unknown && !failed(err) {
				c.noteUnstored(m, it.value, err)
			}
			memoize.Settle(c.forLocal(m, &record, it, err, outcome))
		}()
	}, func(broke error) { // in Tags or TTLFunc
		memoize.Settle(result[K, V]{Load: m.load, Err: memoize.NotAbsent(broke), TTL: -1})
	})
}

// noteUnstored keeps this process from going back to what the store held before m's result.
func (c *Cache[K, V]) noteUnstored(m *miss[K, V], value V, err error) {
	var payload []byte
	if err == nil {
		payload, _ = c.coder.Encode(value)
	}
	began := m.began
	if old := m.reply.Old; old != nil {
		began = max(began, old.Written+1) // its writer's clock may be ahead of ours
	}
	c.fleet.NoteUnstored(m.name, began, payload)
}

func failed(err error) bool { return err != nil && !errors.Is(err, ErrNotFound) }

// recordOf returns the record of a loader's result, with no payload yet.
func (c *Cache[K, V]) recordOf(m *miss[K, V], value V, err error) keyspace.Record {
	r := keyspace.Record{Kind: keyspace.NotFound, Schema: c.opts.SchemaVersion, Written: c.fleet.Now()}
	ttl := c.opts.NotFoundTTL
	if err == nil {
		r.Kind, r.Tags, ttl = keyspace.Value, c.tagsOf(m.Key(), value), c.ttlOf(m.Key(), value, m.name, r.Written)
	}
	r.Expires = r.Written.Add(max(0, ttl))
	return r
}

// forStore returns what takes the place of m's lease.
func (c *Cache[K, V]) forStore(m *miss[K, V], r keyspace.Record, value V, err error) fleet.Result {
	if failed(err) {
		return fleet.Result{Failed: true}
	}
	var refused error
	if r.Kind == keyspace.Value && r.Expires > r.Written {
		r.Payload, refused = c.encode(value, r.Tags)
	}
	if refused != nil {
		c.fleet.Report(m.Context(), "a loaded value is kept only in this process", refused)
	}
	if refused != nil || r.Expires == r.Written {
		r = keyspace.Record{}
	}
	// Others may hold the old value, if only as a fallback.
	return fleet.Result{Record: r, Announce: m.forced || (m.reply.Old != nil || m.reply.Behind) && r.Kind != keyspace.Value}
}

// forLocal returns the result that ends m, given what became of it in the store.
func (c *Cache[K, V]) forLocal(m *miss[K, V], r *keyspace.Record, it item[V], err error, outcome fleet.Outcome) result[K, V] {
	res := result[K, V]{Load: m.load, Tags: []string{m.name}}
	old, now := m.reply.Old, c.fleet.Now()
	switch {
	case !failed(err):
		res = c.copyOf(m.load, m.name, r, it)
		if err == nil {
			res.Value.forced.Store(m.forced)
		}
		if m.forced && outcome == fleet.Unknown {
			c.fleet.Owe(m.name) // or the store's older value would come back
		}
	case old != nil && !old.Fresh(now) && c.fleet.Remaining(&old.Record) > 0 && outcome != fleet.Overtaken:
		// A process with an old copy of its own falls back on that. Others borrow the store's.
		res = c.copyOf(m.load, m.name, &old.Record, item[V]{value: old.Value})
		res.Fallback = true
		res.ExpiredAgo = now.Since(old.Expires)
		if _, mine := m.Previous(); !mine { // or else the local cache reports it
			c.fleet.Report(m.Context(), "the store's old value answers", &memoize.LoadError[K]{Key: m.Key(), Err: err})
		}
	}
	res.Err = err
	if outcome == fleet.Overtaken {
		c.dropExpired(m.Key())
		res.TTL = -1 // those who wait get it, and it is not kept
	}
	return res
}
