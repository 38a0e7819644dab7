package engine

import (
	"context"

	"github.com/cortado-cache/cortado/internal/entry"
)

// A Renewal is a request to reload a stored value in the background. Nobody waits for it.
type Renewal struct {
	seen  Lookup
	ctx   context.Context
	own   *Context
	start Starter
}

// CanRenew reports whether k is of a stored result that was not being reloaded.
func (k *Lookup) CanRenew() bool { return k.isStored() && !k.notes.Reloading }

// Renewal returns the request to reload what k saw. own comes from NewContext.
func (k *Lookup) Renewal(ctx context.Context, own *Context, start Starter) *Renewal {
	return &Renewal{*k, ctx, own, start}
}

// Written returns when the value was written.
func (r *Renewal) Written() int64 { return r.seen.entry.Written }

// Begin begins the load, and hands it to the Starter. It does nothing if one is in flight,
// or if the value has been replaced or has failed to reload since it was seen. It never
// waits for a lock: if it would, a goroutine does.
func (r *Renewal) Begin() {
	if r.ctx.Err() != nil {
		return
	}
	wasReloading := markReloading(r.seen.entry, true)
	if wasReloading {
		return
	}
	t := r.seen.view.table
	if s := t.tryLock(r.seen.hash); s != nil {
		r.beginIn(s)
	} else {
		go func() { r.beginIn(t.lock(r.seen.hash)) }()
	}
}

// beginIn is handed the key's shard locked, and unlocks it.
func (r *Renewal) beginIn(s *shard) {
	l := r.beginLocked(s)
	r.seen.view.table.unlock(s)
	if l != nil {
		r.start.Call(l)
	}
}

func (r *Renewal) beginLocked(s *shard) *Load {
	k, value := &r.seen, r.seen.entry
	k.CatchUp()
	failedSince := k.lookAgain(s.Find(value))
	current := s.flights.find(value)
	if k.view.table.Closed() || k.entry != value || failedSince || current != nil {
		markReloading(value, current != nil && current.previous == value)
		return nil
	}
	k.Blocks = false
	l := k.newLoad(r.ctx, r.own)
	l.background = true
	l.begin(s, value)
	return l
}

// markReloading tells hits whether e is being reloaded, and returns what they were told before.
func markReloading(e *entry.Header, reloading bool) (was bool) {
	if e.Notes().Reloading == reloading {
		return reloading
	}
	return e.Amend(func(n *entry.Notes) { n.Reloading = reloading }).Reloading
}
