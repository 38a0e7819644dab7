package tiered

import (
	"context"
	"sync"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/tiered/internal/fleet"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/memoize"
)

// A miss is a load of the local cache on its way through the store and the loader.
// begin asks the store, advance acts on each answer, and finish takes the loader's result.
type miss[K comparable, V any] struct {
	*load[K, V]
	name    string // the store key
	forced  bool   // by Refresh
	renewal bool   // it refreshes a local copy that is still fresh
	reply   fleet.Reply[V]

	began    keyspace.Time // when it was last sent to the loader
	reloads  *history      // of the old value that it gives to Reload, or nil
	noReload bool          // its old value went while it waited for a turn
	requeues int           // how often it has given back its turn
}

// begin takes a batch of loads to the store. It does not block.
func (c *Cache[K, V]) begin(r route[K, V], loads ...*load[K, V]) {
	var misses []*miss[K, V]
	for _, l := range loads {
		name, err := c.storeKey(l.Key())
		if err != nil {
			memoize.Settle(result[K, V]{Load: l, Err: err, TTL: -1})
			continue
		}
		_, fresh := c.local.Peek(l.Key())
		m := &miss[K, V]{load: l, name: name, forced: r.forced, renewal: fresh && !r.forced}
		misses = append(misses, m)
	}
	c.resolve(r, misses)
}

// resolve asks the store about misses, and advances them with each answer. It does not block.
func (c *Cache[K, V]) resolve(r route[K, V], misses []*miss[K, V]) {
	questions := make([]fleet.Miss[V], len(misses))
	for i, m := range misses {
		questions[i] = c.question(m)
	}
	fleet.Resolve(c.fleet, questions, func(replies []fleet.Reply[V]) {
		answered := make([]*miss[K, V], len(replies))
		for i, reply := range replies {
			answered[i] = misses[reply.Index]
			answered[i].reply = reply
		}
		c.advance(r, answered)
	})
}

// questionFor returns the question to the store that any fresh value of key answers.
func (c *Cache[K, V]) questionFor(ctx context.Context, key K, name string) fleet.Miss[V] {
	same := key
	return fleet.Miss[V]{
		Context: ctx, Name: name, Private: key != same, // NaN
		Decode: func(payload []byte) (V, []keyspace.Tag, error) { return c.decode(key, payload) },
	}
}

// question returns what m asks of the store.
func (c *Cache[K, V]) question(m *miss[K, V]) fleet.Miss[V] {
	key := m.Key()
	q := c.questionFor(m.Context(), key, m.name)
	q.NeedsLease = m.forced
	q.Revoke = func() { c.local.Revoke(key) }
	if m.forced {
		q.Accept = func(*fleet.Entry[V]) bool { return false }
	} else if mine, ok := m.Previous(); ok && m.renewal {
		// The fleet needs this process to refresh the value only if nobody else has, or is at it.
		q.Accept = func(stored *fleet.Entry[V]) bool {
			now := c.fleet.Now()
			return stored.Written != mine.writtenAt() || stored.Leased(now) || c.untilRefresh(m.name, &stored.Record, now) > 0
		}
	}
	return q
}

// advance settles the misses that the store has answered, and sends to the loader those
// that are up to this process. The rest are waiting for another, and will come again.
func (c *Cache[K, V]) advance(r route[K, V], misses []*miss[K, V]) {
	var found []result[K, V]
	var toLoad, due []*load[K, V]
	for _, m := range misses {
		if stored := m.reply.Found; stored != nil {
			res := c.copyOf(m.load, m.name, &stored.Record, item[V]{value: stored.Value})
			res.Copied = true
			found = append(found, res)
			if res.Age == dueAge && !m.renewal {
				due = append(due, m.load)
			}
			continue
		}
		old, haveOld := c.vetOld(m)
		if m.reply.Waiting {
			continue
		}
		m.reloads = nil
		if haveOld && r.reload && c.opts.Reload != nil && !m.noReload {
			m.reloads = old.history
			c.awaitLoader(r, m)
			c.reloading(old)(m.load)
		} else {
			c.awaitLoader(r, m)
			toLoad = append(toLoad, m.load)
		}
	}
	r.run(toLoad)
	memoize.Settle(found...)
	c.refreshDue(r, due)
}

// vetOld holds m's local copy against what the store has said, and returns the key's
// old value. If no message would have told of it, a value that has gone from the store
// may have been invalidated.
func (c *Cache[K, V]) vetOld(m *miss[K, V]) (old item[V], ok bool) {
	mine, have := m.Previous()
	stored := m.reply.Old
	switch {
	case !m.reply.Known, m.reply.Behind, stored == nil && c.fleet.Hearing():
		return mine, have
	case have && stored != nil && stored.Written == mine.writtenAt():
		if m.renewal { // so that it goes on answering while the loader runs
			c.expireIn(m.Key(), mine, min(stored.Expires.Since(c.fleet.Now()), c.opts.localTTL(mine.heard.Load())))
		}
		return mine, true
	case have:
		c.dropExpired(m.Key())
	}
	if stored == nil {
		return old, false
	}
	old = item[V]{value: stored.Value, history: new(history)}
	old.written.Store(int64(stored.Written))
	return old, true
}

// reloading returns the Starter that calls Reload with old.
func (c *Cache[K, V]) reloading(old item[V]) memoize.Starter[K, item[V]] {
	return memoize.Go(func(ctx context.Context, key K) (item[V], error) {
		if len(c.stillToLoad(key)) == 0 {
			return item[V]{}, nil
		}
		value, err := c.opts.Reload(ctx, key, old.value)
		if store.Same(value, old.value) {
			return old, err
		}
		return item[V]{value: value}, err
	})
}

// refreshDue begins to refresh the values that some loads found in the store already due.
// The next hit would do it, but a process that reads a key rarely may never have one.
func (c *Cache[K, V]) refreshDue(r route[K, V], due []*load[K, V]) {
	if len(due) == 0 {
		return
	}
	var mu sync.Mutex // guards the next two
	var batch []*load[K, V]
	sent := false
	gather := func(l *load[K, V]) {
		mu.Lock()
		late := sent
		batch = append(batch, l)
		mu.Unlock()
		if late {
			c.begin(r, l)
		}
	}
	for _, l := range due {
		if ref, _ := c.local.Stored(l.Key()); ref.Fresh() && ref.Err() == nil && ref.Due(dueAge) {
			ref.Renew(context.WithoutCancel(l.Context()), gather)
		}
	}
	mu.Lock()
	loads := batch
	batch, sent = nil, true
	mu.Unlock()
	c.begin(r, loads...)
}
