package memoize

import (
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/load"
	"github.com/cortado-cache/cortado/internal/store"
)

// An Op is what the function given to Compute wants done.
type Op int64

// The operations, besides [StoreFor].
const (
	Keep   Op = 0  // change nothing
	Store  Op = -1 // as Set
	Remove Op = -2 // as Invalidate
)

// StoreFor returns the Op that does as SetFor.
func StoreFor(ttl time.Duration) Op {
	if ttl <= 0 {
		return Remove
	}
	return Op(ttl)
}

// SetIfAbsent stores value unless key has a fresh one. It returns the value that the key
// then has, and whether it stored. Like Compute, it is atomic for the key.
func (c *Cache[K, V]) SetIfAbsent(key K, value V) (actual V, stored bool) {
	actual, present := c.Compute(key, func(_ V, ok bool) (V, Op) {
		if stored = !ok; ok {
			return value, Keep
		}
		return value, Store
	})
	if !present {
		return value, false
	}
	return actual, stored
}

// Take removes key's value as Invalidate does, and returns it if it was fresh. Like
// Compute, it is atomic for the key. OnRemove hears of the value as usual.
func (c *Cache[K, V]) Take(key K) (value V, ok bool) {
	c.Compute(key, func(old V, present bool) (V, Op) {
		value, ok = old, present
		return old, Remove
	})
	return value, ok
}

// freeTries is how often Compute tries before it gets in line for its key.
const freeTries = 3

// Compute changes key's value atomically. fn is given the fresh value, if there is
// one, and says what to do. Compute returns the value that the key then has, if any.
// A change revokes a load in flight, as Set does.
//
// fn runs under no lock and may call the cache. If the key changes meanwhile, fn is
// called again, so it should have no other effects, and must not write key itself.
// After a few such tries Compute gets in line for the key, and blocks while those
// ahead of it run their functions. So every call finishes, however busy the key is.
func (c *Cache[K, V]) Compute(key K, fn func(old V, ok bool) (V, Op)) (V, bool) {
	u := update[K, V]{cache: c, key: key, hash: c.entries.Hash(key)}
	defer u.leaveLine()
	for tries := 1; ; tries++ {
		var old, none V
		if u.read(); u.seen != nil {
			old = u.seen.Value()
		}
		var began time.Time
		if tries >= freeTries {
			began = time.Now()
		}
		value, op := fn(old, u.seen != nil)
		if op == Keep {
			return old, u.seen != nil
		}
		now := c.clock.Now()
		e := c.entryFor(key, u.hash, value, op, now)
		done, claimed := u.write(e, op, now)
		if done {
			c.tellWrite(key, e)
		}
		switch {
		case done && (e == nil || c.entries.Closed()):
			return none, false
		case done:
			return value, true
		case tries >= freeTries:
			u.getInLine(time.Since(began))
		case claimed:
			u.getInLine(0)
			tries = freeTries
		}
	}
}

// entryFor returns the entry that op asks for, or nil if the key is to have none.
func (c *Cache[K, V]) entryFor(key K, hash uint32, value V, op Op, now int64) *entry.Entry[K, V] {
	switch {
	case op < Store || !load.Storable(key):
		return nil
	case op == Store:
		return c.rules.NewValue(key, hash, value, c.rules.TagsOf(key, value), now)
	}
	return c.rules.NewValueFor(key, hash, value, c.rules.TagsOf(key, value), now, time.Duration(op))
}

// An update is one call of Compute.
type update[K comparable, V any] struct {
	cache  *Cache[K, V]
	key    K
	hash   uint32
	seen   *entry.Entry[K, V] // the fresh value that fn was given, or nil
	reread bool               // write has set seen for the next try
	claim  *load.Claim        // its place in line, or nil
	losses int                // while it was first in line
}

func (u *update[K, V]) read() {
	c := u.cache
	switch {
	case u.claim == nil:
		u.seen = c.entries.Get(u.key)
	case u.reread:
		u.reread = false
	default:
		u.seen = nil // if the cache is closed
		c.write(u.hash, func(s *load.Shard[K, V]) { u.seen, u.claim.Next = s.Find(u.key, u.hash), load.Nobody })
	}
	now := c.clock.Now()
	if u.seen = freshValue(u.seen, now); u.seen != nil {
		c.rules.Touch(entry.HeadOf(u.seen), now)
	}
}

// freshValue returns e if it is a value that has not expired, and otherwise nil.
func freshValue[K comparable, V any](e *entry.Entry[K, V], now int64) *entry.Entry[K, V] {
	if e == nil || !entry.HeadOf(e).IsValue() || now >= e.Expiry() {
		return nil
	}
	return e
}

// write makes e the key's entry, unless the key has changed or somebody else has claimed it.
func (u *update[K, V]) write(e *entry.Entry[K, V], op Op, now int64) (done, claimed bool) {
	entries, cause := u.cache.entries, store.Replaced
	if op < Store {
		cause = store.Invalidated
	}
	s, old := entries.LockFor(u.key, u.hash, e)
	defer entries.Unlock(s)
	switch first := s.Loads.Claimant(u.key); {
	case entries.Closed():
		return u.seen == nil, false
	case first != nil && first != u.claim:
		return false, true
	case first != nil && first.Next == load.BySet:
		s.Overtaken(e, u.seen)
	case freshValue(old, now) != u.seen:
		if first != nil { // read it again at once, so that no Set goes by unnoticed between two tries
			u.seen, u.reread, first.Next = old, true, load.Nobody
		}
		return false, false
	default:
		s.Loads.RevokeKey(u.key, u.hash)
		s.Write(e, old, cause, now)
	}
	return true, false
}

// getInLine blocks until u is first in its key's line. took is how long its function takes.
//
// Two functions that are first for their keys could each wait in the other's line.
// So one that stays first for far longer than it should is put out of line.
func (u *update[K, V]) getInLine(took time.Duration) {
	var ahead *load.Claim
	patience := max(time.Second, 4*took)
	u.inLine(func(f *load.Flights[K, V]) {
		if u.claim != nil && u.claim.InLine() { // it was first, and still lost
			u.losses++
			u.claim.Firm = u.losses >= freeTries
		} else {
			u.claim, u.reread = &load.Claim{First: make(chan struct{})}, false
			f.Claim(u.key, u.hash, u.claim)
		}
		u.claim.Patience, ahead = patience, f.Claimant(u.key)
		patience = ahead.Patience
	})
	for ahead != u.claim {
		timer := time.NewTimer(patience)
		select {
		case <-u.claim.First:
			timer.Stop()
			return
		case <-timer.C:
		}
		u.inLine(func(f *load.Flights[K, V]) {
			f.Unclaim(u.key, ahead)
			if ahead = f.Claimant(u.key); ahead == nil || !u.claim.InLine() { // u was first, and put out
				ahead = u.claim
			}
			patience = ahead.Patience
		})
	}
}

func (u *update[K, V]) leaveLine() {
	if u.claim != nil {
		u.inLine(func(f *load.Flights[K, V]) { f.Unclaim(u.key, u.claim) })
	}
}

func (u *update[K, V]) inLine(fn func(*load.Flights[K, V])) {
	s := u.cache.entries.Lock(u.hash)
	defer u.cache.entries.Unlock(s)
	fn(&s.Loads)
}
