package engine

import (
	"context"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/store"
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
)

// A Starter takes charge of a load that has just begun.
type Starter func(*Load)

// Call hands l to start. A panic there fails the load.
func (start Starter) Call(l *Load) {
	returned := false
	defer guard.Catch(&returned, l.crash)
	start(l)
	returned = true
}

// Join turns k into a lookup of its key's joinable load. If there is none, it begins one
// with the context own, from NewContext, and hands it to start. It begins none if start
// is nil or ctx is over. Nor does it if refusal is not nil; that is then k's error.
func (k *Lookup) Join(ctx context.Context, own *Context, why Motive, start Starter, refusal error) {
	t := k.view.table
	caller := waits.Of(ctx)
	if caller != nil && t.isLoading(caller, own.key) {
		k.reset(ErrCycle)
		return
	}

	// The load is made before the lock is taken, in case it is needed.
	var candidate *Load
	var ctxErr error
	if start != nil {
		ctxErr = ctx.Err()
		if ctxErr == nil && refusal == nil {
			candidate = k.newLoad(ctx, own)
		}
	}
	if replaced := k.enter(own.key, why, candidate, caller != nil); replaced != nil {
		replaced.fail(ErrOverloaded, dropped)
	}

	switch {
	case k.load != nil:
		k.recordWait(ctx, caller)
	case k.entry != nil || k.err != nil:
	case ctxErr != nil:
		k.err = ctxErr
	case refusal != nil:
		k.see(t.find(own.key)) // for a layer to fall back on
		k.err = refusal
	}
	if k.started {
		start.Call(k.load)
	}
}

// enter is the part of Join that needs the lock. candidate is the load to begin if one is
// needed, or nil. It may return a load that the candidate has replaced, for the caller to drop.
func (k *Lookup) enter(key *entry.Header, why Motive, candidate *Load, nested bool) (replaced *Load) {
	t := k.view.table
	s := t.lock(key.Hash)
	defer t.unlock(s)
	if t.Closed() {
		k.reset(ErrClosed)
		return nil
	}

	// A load may have ended since the caller looked. Look again, or this caller
	// would repeat it.
	stored := s.Find(key)
	failedSince := k.lookAgain(stored)
	switch {
	case why == Miss && k.Fresh():
		return nil
	case why == Miss && failedSince:
		k.err = k.notes.LastErr
		return nil
	case why == Supersede:
		s.Remove(stored, store.Replaced, k.at)
		k.see(nil)
	}

	current := s.flights.find(key)
	if current != nil && candidate != nil && current.languishes(k.at) {
		replaced = current
	}
	mayShare := current != nil && replaced == nil && why != Restart && why != Supersede
	switch {
	case mayShare:
		k.load = current
		k.doubted = t.invalidations.since(current.seen) || current.lostPrevious(s)
	case candidate == nil:
		k.reset(nil)
		return nil
	default:
		if current != nil {
			s.flights.revoke(current)
		}
		candidate.begin(s, k.entry)
		k.load = candidate
		k.started = true
	}
	k.load.ctx.joined.Add(1)
	if nested {
		k.load.nested = true
	}
	return replaced
}

// lookAgain is see, and reports whether stored is the entry that k had seen, and a reload
// of it has failed since.
func (k *Lookup) lookAgain(stored *entry.Header) (failedSince bool) {
	seen, seenNotes := k.entry, k.notes
	k.see(stored)
	return seen != nil && k.entry == seen && k.notes.Failures != seenNotes.Failures
}

// recordWait tells the graph of waits that caller, which is nil unless the call comes
// from a loader, waits for k's load. If that would close a cycle, k fails.
func (k *Lookup) recordWait(ctx context.Context, caller *waits.Node) {
	c := k.load.ctx
	switch {
	case caller == nil:
	case k.started:
		k.wait = caller.Start(ctx, c.node())
	default:
		k.wait = caller.Join(ctx, c.node())
		if k.wait == nil {
			c.left.Add(1)
			k.reset(ErrCycle)
		}
	}
	c.changed()
}

// isLoading reports whether caller, or a load that led to it, is loading key in t.
// The graph would show that too, unless the load has been revoked: then every call
// would begin another, without end.
func (t *Table) isLoading(caller *waits.Node, key *entry.Header) bool {
	for work := range caller.Starters {
		if c, ok := work.(*Context); ok && c.clock == t.clock && t.opts.SameKey(c.key, key) {
			return true
		}
	}
	return false
}

// Doubted reports whether k joined a load that an earlier invalidation may turn out to apply to.
func (k *Lookup) Doubted() bool { return k.doubted }

// Outdated reports whether it did, once the load has ended. The value is then of no use to this caller.
func (k *Lookup) Outdated() bool { return k.doubted && k.load.outdated }
