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

// A Lease is the right to load one key for the fleet. It is safe for concurrent use.
//
// It is renewed until the first of Finish, GiveUp and the end of its job. Only that first
// one writes to the store. The store can take it away sooner, which the holder finds out
// only when it finishes.
//
// It lives in the key's own slot, and the loaded value is swapped for it. So whatever
// takes the lease away, be it Set, Invalidate, expiry or eviction, also takes the right
// to store. A lock under a key of its own would need a second check before the write,
// and no store can make that check and the write one step across servers.
type Lease struct {
	fleet   *Fleet
	job     *job
	slot    keyspace.Slot  // as written: it has the holder's token, and carries any old entry
	foreign bool           // that old entry is another version's
	head    *keyspace.Slot // as it was before the load
}

// leases are those that this process is renewing. One goroutine does that while there are any.
type leases struct {
	finishes convoy.Convoy[*link.Server, finish, []Outcome]

	mu   sync.Mutex          // guards the fields below
	held map[*Lease]struct{} // nil when empty
	idle chan struct{}       // closed when held empties, to end the goroutine
}

func (s *leases) all() []*Lease {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.held))
}

// leaseWrite returns the write that leases a slot, and keeps any entry that is in it.
func (f *Fleet) leaseWrite(head, slot *keyspace.Slot) store.Write {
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

// startRenewing has l, which may be nil, renewed from now on.
func (l *Lease) startRenewing() {
	if l == nil {
		return
	}
	f := l.fleet
	s := &f.leases
	s.mu.Lock()
	if s.held == nil {
		s.held = map[*Lease]struct{}{}
		s.idle = make(chan struct{})
		go f.renewUntil(s.idle, f.opts.Clock.Ticker(f.opts.Lease/3))
	}
	s.held[l] = struct{}{}
	s.mu.Unlock()

	l.job.lease.Store(l)
	if l.job.ctx.Err() != nil { // the job ended too soon to see l
		l.GiveUp()
	}
}

// stopRenewing reports whether l was still being renewed, and so is the caller's to replace.
func (l *Lease) stopRenewing() bool {
	s := &l.fleet.leases
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, held := s.held[l]; !held {
		return false
	}
	delete(s.held, l)
	if len(s.held) == 0 {
		s.held = nil
		close(s.idle)
	}
	return true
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

// oweRelease has l, which may be nil, replaced in the background with the entry that it carries.
func (l *Lease) oweRelease() {
	if l != nil {
		f := l.fleet
		f.backlog.oweRelease(release{Write: l.swap(l.slot.Record), until: f.Now().Add(f.opts.Lease)})
	}
}

// has reports whether l, which may be nil, was written with token.
func (l *Lease) has(token keyspace.Token) bool { return l != nil && l.slot.Token == token }

// GiveUp lets other processes have l, which may be nil or have ended. It does not block.
func (l *Lease) GiveUp() {
	if l == nil {
		return
	}
	l.fleet.goroutines.add(1) // Close must not look at the backlog in between
	defer l.fleet.goroutines.add(-1)
	if l.stopRenewing() {
		l.oweRelease()
	}
}
