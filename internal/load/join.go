package load

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/internal/waits"
)

// A Motive is why a load is being asked for.
type Motive uint8

// The motives.
const (
	Miss      Motive = iota // the caller saw nothing fresh
	Reload                  // the caller wants a load, whatever is stored
	Restart                 // the caller wants a load of its own, whatever is in flight
	Supersede               // Restart, and the stored result goes too
	Renew                   // nobody will wait; the value that was seen is due for a refresh
)

// A Lookup is what one call has found of a key: an entry, a load, an error or nothing.
type Lookup[K comparable, V any] struct {
	Key       K
	At        int64                               // the time of the lookup
	NotBefore *int64                              // if not nil, a result written before this counts as expired
	Given     func(context.Context, K) (V, error) // the loader that came with the call, or nil

	Entry *entry.Entry[K, V] // what was stored; with Load or Err, the older value
	Notes *entry.Notes       // Entry's, at the time of the lookup

	Load *Load[K, V]
	Wait *waits.Wait // if the caller is itself a load
	Err  error       // why there is no load to wait for

	Expired bool // Entry had
	Started bool // this lookup began Load
	Doubted bool // an invalidation from before the lookup may turn out to apply to Load
	Inline  bool // a load that this lookup begins may run on its goroutine
}

// See makes k a lookup of e, or of nothing if e is nil or only awaits reclaiming.
func (t *Table[K, V]) See(k *Lookup[K, V], e *entry.Entry[K, V]) {
	if e == nil || k.At >= t.Rules().DropAt(e) {
		k.Entry, k.Notes, k.Expired = nil, nil, false
	} else {
		k.Entry, k.Notes, k.Expired = e, entry.HeadOf(e).Notes(), k.At >= e.Expiry()
		k.Expired = k.Expired || k.NotBefore != nil && entry.HeadOf(e).Written < *k.NotBefore
	}
}

// Fail makes k a lookup of nothing but err, which may be nil.
func (k *Lookup[K, V]) Fail(err error) {
	*k = Lookup[K, V]{Key: k.Key, At: k.At, NotBefore: k.NotBefore, Given: k.Given, Inline: k.Inline, Err: err}
}

// Stored reports whether k is of a stored result, fresh or expired.
func (k *Lookup[K, V]) Stored() bool { return k.Entry != nil && k.Load == nil && k.Err == nil }

// Fresh reports whether k is of a stored result that had not expired.
func (k *Lookup[K, V]) Fresh() bool { return k.Stored() && !k.Expired }

// Result returns the entry that holds k's result, or nil. It needs the shard locked.
func (k *Lookup[K, V]) Result() *entry.Entry[K, V] {
	switch {
	case k.Load != nil:
		return k.Load.stored
	case k.Err != nil:
		return nil
	}
	return k.Entry
}

// Outdated reports whether k's load, which has ended, is of no use to this caller,
// because an invalidation that came before the lookup applied to its value.
func (k *Lookup[K, V]) Outdated() bool { return k.Doubted && k.Load.outdated }

// A Request is how a lookup asks for a load.
type Request struct {
	Why         Motive
	MayBegin    bool
	Refusal     error                     // if not nil, the lookup fails with this where it would begin a load
	KeepFailure func(error) time.Duration // how long to remember each failure of a load that it begins
}

// Join turns k into a lookup of its key's joinable load, and begins one if there is
// none. The caller must see that a load which k has Started is run.
func (t *Table[K, V]) Join(ctx context.Context, k *Lookup[K, V], req Request) {
	caller := waits.Of(ctx)
	if caller != nil && t.isLoading(caller, k.Key) {
		k.Fail(ErrCycle)
		return
	}
	hash := t.Hash(k.Key)
	var candidate *Load[K, V]
	var over error
	if req.MayBegin {
		if over = ctx.Err(); over == nil && req.Refusal == nil {
			candidate = t.newLoad(ctx, k, hash, req)
		}
	}
	if replaced := t.enter(t.Lock(hash), k, hash, req.Why, candidate, caller != nil); replaced != nil {
		End(Outcome[K, V]{Load: replaced, Err: ErrOverloaded, Kind: Dropped})
	}
	l := k.Load
	switch {
	case l == nil:
		if k.Entry != nil || k.Err != nil {
			return
		}
		if k.Err = over; over == nil && req.Refusal != nil {
			t.See(k, t.Peek(k.Key, hash)) // for a layer to fall back on
			k.Err = req.Refusal
		}
		return
	case caller == nil:
	case k.Started:
		k.Wait = caller.Start(ctx, l.ctx.Node())
	default:
		if k.Wait = caller.Join(ctx, l.ctx.Node()); k.Wait == nil {
			l.ctx.left.Add(1)
			k.Fail(ErrCycle)
		}
	}
	l.ctx.changed()
}

// Renew begins a load to replace the value that k saw, and hands it to start. It
// does nothing if one is in flight, or if that value has since been replaced or
// failed to reload. It never waits for a lock: if it would, a goroutine does.
func (t *Table[K, V]) Renew(ctx context.Context, k Lookup[K, V], req Request, start func(*Load[K, V])) {
	if ctx.Err() != nil || markReloading(k.Entry, true) {
		return
	}
	k.Inline = false
	candidate := t.newLoad(ctx, &k, entry.HeadOf(k.Entry).Hash, req)
	begin := func(s *Shard[K, V]) {
		if t.enter(s, &k, candidate.hash, Renew, candidate, false); k.Started {
			start(candidate)
		}
	}
	if s := t.TryLock(candidate.hash); s != nil {
		begin(s)
	} else {
		go func() { begin(t.Lock(candidate.hash)) }()
	}
}

// isLoading reports whether caller, or a load that led to it, is loading key in t.
// The graph would show that too, unless the load has been revoked: then every call
// would begin another, without end.
func (t *Table[K, V]) isLoading(caller *waits.Node, key K) bool {
	for work := range caller.Starters {
		if c, ok := work.(*Context[K]); ok && c.clock == t.Clock && c.key == key {
			return true
		}
	}
	return false
}

func (t *Table[K, V]) newLoad(ctx context.Context, k *Lookup[K, V], hash uint32, req Request) *Load[K, V] {
	l := &Load[K, V]{
		table: t, given: k.Given, keepFailure: req.KeepFailure, began: k.At, hash: hash, background: req.Why == Renew, inline: k.Inline,
		ctx: &Context[K]{values: ctx, clock: t.Clock, deadline: timing.Deadline(k.At, t.opts.Timeout), key: k.Key},
	}
	if !Storable(k.Key) {
		l.state.Store(revoked)
	}
	return l
}

// Storable reports whether key could be found again. NaN could not.
func Storable[K comparable](key K) bool {
	same := key
	return key == same
}

// enter is the part of joining that needs s, which it unlocks. candidate is the load
// to begin if one is needed, or nil. It may return a load that the caller must drop.
func (t *Table[K, V]) enter(s *Shard[K, V], k *Lookup[K, V], hash uint32, why Motive, candidate *Load[K, V], nested bool) (replaced *Load[K, V]) {
	defer t.Unlock(s)
	if t.Closed() {
		k.Fail(ErrClosed)
		return nil
	}
	// A load may have ended since the caller looked. Look again, or this caller
	// would repeat it.
	seen, seenNotes := k.Entry, k.Notes
	t.See(k, s.Find(k.Key, hash))
	same := k.Entry != nil && k.Entry == seen
	failedSince := same && k.Notes.Failures != seenNotes.Failures
	l := s.Loads.Find(k.Key, hash)
	switch {
	case why == Renew && (!same || failedSince || l != nil):
		markReloading(seen, l != nil && l.previous == seen)
		return nil
	case why == Miss && k.Fresh():
		return nil
	case why == Miss && failedSince:
		k.Err = k.Notes.LastErr
		return nil
	case why == Supersede:
		s.Remove(s.Find(k.Key, hash), store.Replaced, k.At)
		t.See(k, nil)
	}

	if l != nil && candidate != nil && l.languishing(k.At) {
		replaced = l
	}
	if l == nil || why == Restart || why == Supersede || replaced != nil {
		if candidate == nil {
			k.Fail(nil)
			return nil
		}
		s.Loads.Revoke(l)
		l, k.Started = candidate, true
		t.begin(s, l, k.Entry)
	} else {
		k.Doubted = t.invalidations.since(l.seen) || t.tookBack(s, l)
	}
	if k.Load = l; why != Renew {
		l.ctx.joined.Add(1)
		l.nested = l.nested || nested
	}
	return replaced
}

// begin makes l its key's load. stored is the key's entry, or nil.
func (t *Table[K, V]) begin(s *Shard[K, V], l *Load[K, V], stored *entry.Entry[K, V]) {
	l.seen = t.invalidations.count.Load()
	s.Loads.add(l)
	t.timeoutAlarm.Set(l.ctx.deadline)
	if stored != nil && entry.HeadOf(stored).IsValue() {
		l.previous = stored
		markReloading(stored, true)
	}
}

// languishing reports whether l has spent half of its time waiting for a turn with
// nobody waiting for it. A caller is better off with a new load than with what is left.
func (l *Load[K, V]) languishing(now int64) bool {
	return l.queued.Load() && !l.ctx.Wanted() && now-l.began > int64(l.table.opts.Timeout/2)
}
