package engine

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/timing"
)

// A Load is the right to produce one key's result. Its methods are safe for concurrent use.
//
//	begin ──► joinable ──── a write to its key ───► revoked
//	              │                                    │
//	              └───────────────► end ◄──────────────┘
//	                                 │
//	                              decided ── hooks ──► waiters woken
//
// A key has at most one joinable load: callers share it, and its result is stored. A
// revoked load still answers those who were waiting, but nobody else joins it and it
// stores nothing. The state only moves forward, and only under the shard's lock.
//
// Whatever ends a load, be it the loader's return, a panic, the timeout, an interrupt or
// Close, does so through the function end.
type Load struct {
	// Fixed before anybody else sees the load.
	table      *Table
	view       *View
	ctx        *Context
	given      any                        // the typed loader that came with the call, or nil
	intercept  func(*entry.Header, error) // takes the loader's result in end's place, or nil
	previous   *entry.Header              // the value that was stored when it began, or nil
	seen       uint64                     // how far the table's invalidations had got when it began
	background bool                       // it was begun by nobody who waits
	inline     bool                       // it may run on the goroutine that began it

	// Guarded by the shard's lock. All but overdue and links are fixed once the load is decided.
	overdue  bool // its timeout is on its way
	nested   bool // another load waits for it
	outdated bool // an invalidation applied to value, so it was not stored
	value    *entry.Header
	err      error
	stored   *entry.Header // what it stored, or nil
	links

	state       atomic.Uint32
	sawPrevious atomic.Bool  // the loader has been given previous
	queued      atomic.Bool  // it is waiting for a turn
	deaf        atomic.Int32 // the waiters that are in Outwait
	shared      atomic.Pointer[sharedFuture]
	batch       atomic.Pointer[batch] // the call that is loading it, until its waiters wake
}

// The states of a load.
const (
	joinable uint32 = iota
	revoked
	decided // it has its result, and its waiters are about to wake or have
)

// newLoad returns a load that has not begun. It has ctx's values, in the context own.
func (k *Lookup) newLoad(ctx context.Context, own *Context) *Load {
	t := k.view.table
	own.values = ctx
	own.clock = t.clock
	own.key.SetTimes(k.at, timing.Deadline(k.at, t.opts.LoadTimeout))
	l := &Load{table: t, view: k.view, ctx: own, given: k.Given, inline: k.Blocks && t.opts.Inline}
	if !t.storable(own.key) {
		l.state.Store(revoked)
	}
	return l
}

// begin makes l its key's load. stored is the key's entry, or nil.
func (l *Load) begin(s *shard, stored *entry.Header) {
	l.seen = l.table.invalidations.count.Load()
	s.flights.add(l)
	l.table.timeoutAlarm.Set(l.ctx.deadline())
	if stored != nil && stored.IsValue() {
		l.previous = stored
		markReloading(stored, true)
	}
}

// Key returns the key to load.
func (l *Load) Key() *entry.Header { return l.ctx.key }

func (l *Load) hash() uint32 { return l.ctx.key.Hash }

func (l *Load) began() int64 { return l.ctx.key.Written }

// heard reports whether any caller will see the load's result.
func (l *Load) heard() bool { return l.ctx.waiters() > l.deaf.Load() }

// EntryShape returns what entry.New needs to make the entry for l's value.
func (l *Load) EntryShape() (hash uint32, withExtra bool) { return l.hash(), l.table.withExtra }

// Table returns the table that l belongs to.
func (l *Load) Table() *Table { return l.table }

// Context returns the context to load with.
func (l *Load) Context() *Context { return l.ctx }

// Given returns the loader that came with the call that began l, or nil.
func (l *Load) Given() any { return l.given }

// Age returns how long ago the load began.
func (l *Load) Age() time.Duration { return since(l.began(), l.table.clock.Now()) }

// Background reports whether the load was begun by nobody who waits.
func (l *Load) Background() bool { return l.background }

// Previous returns the value that was stored when the load began, or nil.
func (l *Load) Previous() *entry.Header {
	if l.previous != nil {
		l.sawPrevious.Store(true)
	}
	return l.previous
}

// Intercept makes Run and RunBatch give the loader's result to fn, and leave l unended.
// It must be called before either is.
func (l *Load) Intercept(fn func(value *entry.Header, err error)) { l.intercept = fn }

// AtEnd calls detach, on a new goroutine, once the load has ended.
func (l *Load) AtEnd(detach func() bool) { l.ctx.AfterFunc(func() { detach() }) }

func (l *Load) isJoinable() bool { return l.state.Load() == joinable }

func (l *Load) isDecided() bool { return l.state.Load() == decided }

// languishes reports whether l has spent half of its time waiting for a turn with
// nobody waiting for it. A caller is better off with a new load than with what is left.
func (l *Load) languishes(now int64) bool {
	return l.queued.Load() && !l.ctx.Wanted() && since(l.began(), now) > l.table.opts.LoadTimeout/2
}

// lostPrevious reports whether l's loader was given the previous value, and that has left
// the cache since. OnRemove may have closed it, so if the loader returns it, it is outdated.
func (l *Load) lostPrevious(s *shard) bool {
	return l.sawPrevious.Load() && l.table.notifies() && !s.Index.Holds(l.previous)
}

// byBeginning orders loads as they began.
func byBeginning(a, b *Load) int {
	return cmp.Or(cmp.Compare(a.seen, b.seen), cmp.Compare(a.began(), b.began()))
}
