// Package load is the life of one load, from the lookup that begins it to the
// waking of those who wait for it.
//
//	begin ──► joinable ──── a write to its key ───► revoked
//	              │                                    │
//	              └───────────────► End ◄──────────────┘
//	                                 │
//	                              decided ── hooks ──► waiters woken
//
// A joinable load is its key's one load: callers share it, and its result is stored.
// A revoked load still answers those who were waiting, but nobody else joins it and
// it stores nothing. Whatever ends a load, be it the loader's return, a panic, the
// timeout, an interrupt or Close, does so through [End].
package load

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
)

// The states of a load. They change under its shard's lock.
const (
	joinable uint32 = iota
	revoked
	decided // it has its result, and its waiters are about to wake or have
)

// A Load is the right to produce one key's result. Its methods are safe for concurrent use.
type Load[K comparable, V any] struct {
	// Fixed before anybody else sees the load.
	table       *Table[K, V]
	ctx         *Context[K]
	keepFailure func(error) time.Duration
	given       func(context.Context, K) (V, error) // the loader that came with the call, or nil
	intercept   func(V, error)                      // takes the loader's result in End's place, or nil
	previous    *entry.Entry[K, V]                  // the value that was stored when it began, or nil
	began       int64
	seen        uint64 // how far the table's invalidations had got by then
	hash        uint32
	background  bool // it was begun by nobody who waits
	inline      bool // it may run on the goroutine that began it

	// Guarded by the shard's lock. All but overdue and links are fixed once the load is decided.
	overdue  bool // its timeout has been sent to End
	nested   bool // another load waits for it
	outdated bool // an invalidation applied to value, so it was not stored
	value    V
	err      error
	stored   *entry.Entry[K, V] // what it stored, or nil
	links[K, V]

	state  atomic.Uint32
	lent   atomic.Bool // the loader has been given previous
	queued atomic.Bool // it is waiting for a turn
	shared atomic.Pointer[sharedFuture[V]]
}

// Key returns the key to load.
func (l *Load[K, V]) Key() K { return l.ctx.key }

// Table returns the table that l belongs to.
func (l *Load[K, V]) Table() *Table[K, V] { return l.table }

// Context returns the context to load with.
func (l *Load[K, V]) Context() *Context[K] { return l.ctx }

// Given returns the loader that came with the call that began l, or nil.
func (l *Load[K, V]) Given() func(context.Context, K) (V, error) { return l.given }

// Began returns when the load began.
func (l *Load[K, V]) Began() int64 { return l.began }

// Background reports whether the load was begun by nobody who waits.
func (l *Load[K, V]) Background() bool { return l.background }

// Previous returns the value that was stored when the load began.
func (l *Load[K, V]) Previous() (value V, ok bool) {
	if l.previous == nil {
		return value, false
	}
	l.lent.Store(true)
	return l.previous.Value(), true
}
