package tiered

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/adapters/tiered/internal/fleet"
)

// A load takes its lease before it asks for a turn under MaxLoads. If it kept the lease in the
// queue, one busy process would hold up the fleet, and two could deadlock: each runs a loader
// that reads a key which the other has leased and queued.
//
// So a load that has queued for maxQueuedLease gives its lease up. When its turn comes, it asks
// the store again before the loader is called. To take the lease only then would be simpler,
// but every load would spend two round trips of its turn on that.
const (
	maxQueuedLease = 100 * time.Millisecond

	// maxRequeues is how often a load gives back its turn to wait for another process.
	// After that it loads without a lease, or a key that keeps failing would be loaded in series.
	// In a busy fleet it often meets a lease that is only about to be given up, so this is generous.
	maxRequeues = 8
)

// A queued is a miss that has been handed to the loader, and may be waiting for a turn.
type queued[K comparable, V any] struct {
	miss   *miss[K, V]
	giveUp *time.Timer   // gives up the lease
	called bool          // a call of the loader has taken charge of it; guarded by the queue's mu
	ready  chan struct{} // closed once that call has set miss.reply and skip
	skip   bool          // the store has said that the loader need not run
}

// A queue lets a call of the loader, which knows only its keys, find its misses. A key has
// several if all but one have been revoked. The call then acts for all of them, so no miss
// can get a lease after its loader has begun. It is safe for concurrent use.
type queue[K comparable, V any] struct {
	mu    sync.Mutex
	byKey map[K][]*queued[K, V] // guarded by mu
}

// awaitLoader has m finished with its loader's result. If the loader turns out not to be
// needed, m goes on along r with what the store has said.
func (c *Cache[K, V]) awaitLoader(r route[K, V], m *miss[K, V]) {
	m.began = c.fleet.Now()
	if c.opts.MaxLoads == 0 || !m.reply.Known {
		m.Intercept(func(it item[V], err error) { c.finish(m, it, err) })
		return
	}
	q := &queued[K, V]{miss: m, ready: make(chan struct{})}
	q.giveUp = time.AfterFunc(maxQueuedLease+c.opts.BatchWindow, m.reply.Lease.GiveUp)
	c.queue.add(q)
	unwatch := context.AfterFunc(m.Context(), func() { c.queue.remove(q) })
	m.Intercept(func(it item[V], err error) {
		if !unwatch() { // the load has ended, so there is nobody to give a result to
			return
		}
		c.queue.remove(q)
		switch {
		case !q.skip:
			c.finish(m, it, err)
		case m.reply.Waiting:
			m.requeues++
			c.resolve(r, []*miss[K, V]{m})
		default:
			go c.advance(r, []*miss[K, V]{m})
		}
	})
}

// stillToLoad is called when a loader has its turn. It returns the keys that it must load.
// It blocks to ask the store about those that have given up their leases.
func (c *Cache[K, V]) stillToLoad(keys ...K) []K {
	if c.opts.MaxLoads == 0 {
		return keys
	}
	all, mine := c.queue.call(keys)
	c.askAgain(mine)
	var needed []K
	for i, key := range keys {
		skip := len(all[i]) > 0
		for _, q := range all[i] {
			<-q.ready
			skip = skip && q.skip
		}
		if !skip {
			needed = append(needed, key)
		}
	}
	return needed
}

// askAgain makes some misses ready for the loader.
func (c *Cache[K, V]) askAgain(called []*queued[K, V]) {
	var late []*queued[K, V]
	var replies []fleet.Reply[V]
	for _, q := range called {
		defer close(q.ready)
		if !q.giveUp.Stop() {
			late = append(late, q)
			replies = append(replies, q.miss.reply)
		}
	}
	for i, reply := range fleet.AskAgain(c.fleet, replies) {
		m := late[i].miss
		m.began = c.fleet.Now()
		m.reply = reply
		m.reply.Waiting = reply.Waiting && m.requeues < maxRequeues
		if reply.Found != nil || m.reply.Waiting {
			late[i].skip = true
			continue
		}
		old, haveOld := c.vetOld(m)
		if m.reloads != nil && (!haveOld || !c.stillStands(m, old)) {
			late[i].skip = true // Reload would store what it made of an invalidated value
			m.reloads, m.noReload = nil, true
		}
	}
}

// stillStands reports whether the value that m is to give to Reload is still the key's
// old value, which vetOld has just found to be old.
func (c *Cache[K, V]) stillStands(m *miss[K, V], old item[V]) bool {
	if stored := m.reply.Old; stored != nil {
		return stored.Written == m.reloads.writtenAt()
	}
	ref, ok := c.local.Stored(m.Key())
	return ok && ref.Value().history == old.history && old.history == m.reloads
}

func (s *queue[K, V]) add(q *queued[K, V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byKey == nil {
		s.byKey = map[K][]*queued[K, V]{}
	}
	key := q.miss.Key()
	s.byKey[key] = append(s.byKey[key], q)
}

func (s *queue[K, V]) remove(q *queued[K, V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := q.miss.Key()
	s.byKey[key] = slices.DeleteFunc(s.byKey[key], func(other *queued[K, V]) bool { return other == q })
	if len(s.byKey[key]) == 0 {
		delete(s.byKey, key)
	}
}

// call returns the misses of each key, and those of them that no earlier call has taken charge of.
func (s *queue[K, V]) call(keys []K) (all [][]*queued[K, V], mine []*queued[K, V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		all = append(all, slices.Clone(s.byKey[key]))
		for _, q := range s.byKey[key] {
			if !q.called {
				q.called = true
				mine = append(mine, q)
			}
		}
	}
	return all, mine
}
