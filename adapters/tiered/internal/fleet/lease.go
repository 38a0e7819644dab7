package fleet

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/convoy"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/link"
)

// A Lease is the right to load one key for the fleet. It is renewed until Finish, and
// given up if its miss ends first.
//
// It lives in the key's own slot, and the loaded value is swapped for it. So whatever
// takes the lease away, be it Set, Invalidate, expiry or eviction, also takes the right
// to store. A lock under a key of its own would need a second check before the write,
// and no store can make that check and the write one step across servers.
type Lease struct {
	fleet *Fleet
	job   *job
	slot  keyspace.Slot  // as written; its token is the owner's, and it carries any old value
	head  *keyspace.Slot // as it was before the load

	foreign bool // what slot carries is another version's entry
}

// leases are those that this process holds.
type leases struct {
	finishes convoy.Convoy[*link.Server, finish, []Fate]

	mu   sync.Mutex // guards the fields below
	held map[*Lease]struct{}
	idle chan struct{} // closed when held empties, to end the goroutine that renews
}

func (s *leases) all() []*Lease {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.held))
}

// bid returns the write that leases a slot.
func (f *Fleet) bid(head, slot *keyspace.Slot) store.Write {
	r := slot.Record
	if slot.Foreign != nil {
		r = *slot.Foreign
	}
	r.Generation = head.Generation
	ttl := f.extend(&r)
	return slot.Swap(r, ttl)
}

// extend sets r's lease to run from now, and returns how long the store must keep r.
func (f *Fleet) extend(r *keyspace.Record) time.Duration {
	r.LeaseEnd = f.Now().Add(f.opts.Lease)
	return max(f.opts.Lease, f.Remaining(r))
}

// Remaining returns how much longer r is of use, if only as a fallback.
func (f *Fleet) Remaining(r *keyspace.Record) time.Duration {
	switch r.Kind {
	case keyspace.Value:
		return r.Expires.Add(f.opts.StaleIfError).Since(f.Now())
	case keyspace.NotFound:
		return r.Expires.Since(f.Now())
	}
	return 0
}

// hold has l, which may be nil, renewed until it is finished or its job ends.
func (l *Lease) hold() {
	if l == nil {
		return
	}
	f := l.fleet
	s := &f.leases
	s.mu.Lock()
	if s.held == nil {
		s.held, s.idle = map[*Lease]struct{}{}, make(chan struct{})
		go f.renewUntil(s.idle, f.opts.Clock.Ticker(f.opts.Lease/3))
	}
	s.held[l] = struct{}{}
	s.mu.Unlock()
	if l.job.lease.Store(l); l.job.ctx.Err() != nil {
		l.GiveUp()
	}
}

// letGo stops the renewal of l, and reports whether it was still held.
func (l *Lease) letGo() bool {
	s := &l.fleet.leases
	s.mu.Lock()
	defer s.mu.Unlock()
	_, held := s.held[l]
	if delete(s.held, l); held && len(s.held) == 0 {
		s.held = nil
		close(s.idle)
	}
	return held
}

// renewUntil extends every lease at each tick. Those that have been lost stay lost.
func (f *Fleet) renewUntil(idle <-chan struct{}, ticker *clock.Ticker) {
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-idle:
			return
		}
		var writes []store.Write
		for _, l := range f.leases.all() {
			slot := l.slot
			ttl := f.extend(&slot.Record)
			writes = append(writes, slot.Rewrite(ttl))
		}
		f.spawn(func() { // a server that hangs must not put off the next round
			_, err := f.space.Write(context.Background(), writes...)
			f.Report(f.life, "a lease was not renewed", err)
		})
	}
}

// swap returns the write that replaces l with r.
func (l *Lease) swap(r keyspace.Record) store.Write {
	r.LeaseEnd = 0
	if r.Kind == keyspace.Empty {
		return l.slot.Swap(keyspace.Record{}, keyspace.FenceTTL)
	}
	return l.slot.Swap(r, l.fleet.Remaining(&r))
}

// release has l, which may be nil, given up in the background. It does not block.
func (l *Lease) release() {
	if l != nil {
		f := l.fleet
		f.backlog.release(release{Write: l.swap(l.slot.Record), until: f.Now().Add(f.opts.Lease)})
	}
}

// is reports whether l, which may be nil, has token.
func (l *Lease) is(token keyspace.Token) bool { return l != nil && l.slot.Token == token }

// GiveUp releases l, which may be nil, if it is still held. It does not block.
func (l *Lease) GiveUp() {
	if l == nil {
		return
	}
	l.fleet.crew.add(1) // Close must not look at the backlog in between
	defer l.fleet.crew.add(-1)
	if l.letGo() {
		l.release()
	}
}
