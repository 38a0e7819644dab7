// Package shards spreads a cache's entries over stores that each have a lock, so
// that writes to different keys seldom wait for each other.
//
// A key's shard is chosen by the high bits of its hash. Only the default policy has
// more than one shard, because any other backend is promised one writer and the whole
// capacity. Hits take no lock.
//
// Lock order: a goroutine that holds a shard's lock waits for no other shard's,
// unless it took Table.wide first. No lock is held for more than a few dozen entries,
// except to make room for a very heavy one, or to change the number of shards.
package shards

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
	"github.com/cortado-cache/cortado/internal/policy"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Options configure a Table. L is the record of loads that each shard's lock also guards.
type Options[K comparable, V any, L any] struct {
	Rules      store.Rules[K, V]
	Capacity   int64
	Backend    backends.Factory[K, V] // nil for the default
	PruneEvery time.Duration
	Clock      *timing.Clock
	Count      bool // keep the counts for statistics

	OnRemove func(K, V, store.Cause) // may be nil
	Report   func(error)             // hears of panics that no caller would see

	// Regroup moves the loads when the number of shards changes.
	Regroup func(from []*L, to func(hash uint32) *L)
}

// Table is the shards of one cache. Its methods are safe for concurrent use.
type Table[K comparable, V any, L any] struct {
	layout   atomic.Pointer[layout[K, V, L]]
	hasher   index.Hasher[K]
	config   store.Config[K, V]
	closed   atomic.Bool
	clearing atomic.Int32 // calls of Clear under way, so that a backend may hold entries that have left
	opts     Options[K, V, L]

	capacity                atomic.Int64
	soonest                 atomic.Int64 // nothing is due to be reclaimed before this
	expiryAlarm, pruneAlarm *timing.Alarm

	_      index.CacheLine
	common policy.Common
	_      index.CacheLine
	budget store.Budget

	steady   sync.RWMutex // read-locked by those who need the layout to stay as it is
	wide     sync.Mutex   // held by the one goroutine that may hold several shards' locks
	donor    int          // the shard that gave up room last; guarded by wide
	remaking sync.Mutex   // held, before any other lock, throughout Resize and Close
}

// layout is the shards, of which there are 1<<shift.
type layout[K comparable, V any, L any] struct {
	shards []Shard[K, V, L]
	shift  uint8
}

func (l *layout[K, V, L]) shardOf(hash uint32) *Shard[K, V, L] {
	return &l.shards[index.Scale(hash, len(l.shards))]
}

// New returns an empty table, or the error of the backend's factory.
func New[K comparable, V any, L any](opts Options[K, V, L]) (*Table[K, V, L], error) {
	t := &Table[K, V, L]{hasher: index.NewHasher[K](), opts: opts}
	t.config = store.Config[K, V]{
		Rules: &t.opts.Rules, Budget: &t.budget, Common: &t.common, Notify: opts.OnRemove != nil, Count: opts.Count,
		Due: t.due, Overweight: t.overweight,
	}
	if opts.Backend != nil {
		given := backends.Options[K, V]{Capacity: opts.Capacity, OnEvict: func(e *entry.Entry[K, V]) {
			t.layout.Load().shards[0].OnEvict(e)
		}}
		backend, err := opts.Backend(given)
		if err == nil && backend == nil {
			err = errors.New("the factory returned nil")
		}
		if err != nil {
			return nil, fmt.Errorf("option Backend: %w", err)
		}
		if !policy.IsDefault(backend, given) {
			t.config.Backend = backend
		}
	}
	t.capacity.Store(opts.Capacity)
	t.startTimers()
	var shift uint8
	if t.config.Backend == nil && opts.Rules.Weigh == nil {
		shift = shiftFor(opts.Capacity)
	}
	t.publish(t.newLayout(shift))
	return t, nil
}

// Rules returns the rules for entries.
func (t *Table[K, V, L]) Rules() *store.Rules[K, V] { return &t.opts.Rules }

// Capacity returns the greatest total weight.
func (t *Table[K, V, L]) Capacity() int64 { return t.capacity.Load() }

// Hash returns the hash by which key is found.
func (t *Table[K, V, L]) Hash(key K) uint32 { return t.hasher.Hash(key) }

// Get returns key's entry, or nil, and counts as a use. It takes no lock of the table's.
func (t *Table[K, V, L]) Get(key K) *entry.Entry[K, V] {
	if t.config.Backend != nil {
		return t.askBackend(key)
	}
	hash := t.hasher.Hash(key)
	e := t.layout.Load().shardOf(hash).Find(key, hash)
	if e != nil && !t.common.Touched(entry.HeadOf(e)) {
		t.common.Touch(entry.HeadOf(e))
	}
	return e
}

func (t *Table[K, V, L]) askBackend(key K) *entry.Entry[K, V] {
	if t.clearing.Load() == 0 {
		return t.config.Backend.Get(key)
	}
	t.config.Backend.Get(key) // as a use
	return t.Peek(key, t.Hash(key))
}

// Peek is Get without counting as a use.
func (t *Table[K, V, L]) Peek(key K, hash uint32) *entry.Entry[K, V] {
	return t.layout.Load().shardOf(hash).Find(key, hash)
}

// Holds reports whether e, which may be nil, is stored in a table that is open. It takes no lock.
func (t *Table[K, V, L]) Holds(e *entry.Entry[K, V]) bool {
	return e != nil && !t.Closed() && t.Peek(e.Key(), entry.HeadOf(e).Hash) == e
}

// A judge is a backend of this module that can say how much it values an entry.
// Worth must be safe beside any call.
type judge[K comparable, V any] interface {
	Worth(*entry.Entry[K, V]) float64
}

// Worth returns a number that orders the entries by how long they would be kept, and
// the default policy's count of e's uses. It takes no lock of the table's.
func (t *Table[K, V, L]) Worth(e *entry.Entry[K, V]) (worth float64, uses uint8) {
	switch backend := t.config.Backend.(type) {
	case nil:
		return t.layout.Load().shardOf(entry.HeadOf(e).Hash).Worth(e)
	case judge[K, V]:
		return backend.Worth(e), 0
	}
	return float64(entry.HeadOf(e).Written), 0
}

// Declines reports whether the default policy would rather not make room for e,
// which is a loaded value that nobody has set.
func (t *Table[K, V, L]) Declines(e *entry.Entry[K, V]) bool {
	if t.config.Backend != nil || e.Weight() <= max(1, t.Capacity()/10) {
		return false
	}
	l := t.lockAll()
	defer t.unlockAll(l)
	return l.shardOf(entry.HeadOf(e).Hash).Declines(e, l.weight(), l.entries())
}

// Notifies reports whether anybody hears of removals.
func (t *Table[K, V, L]) Notifies() bool { return t.config.Notify }

// Closed reports whether Close has begun. Writers must ask with their shard locked,
// and write nothing if it has.
func (t *Table[K, V, L]) Closed() bool { return t.closed.Load() }

// Close removes every entry, and stops the timers and the backend. It returns the
// removals, for Notify.
func (t *Table[K, V, L]) Close() (removals []store.Removal[K, V]) {
	t.remaking.Lock()
	defer t.remaking.Unlock()
	if t.closed.Swap(true) {
		return nil
	}
	t.expiryAlarm.Stop()
	t.pruneAlarm.Stop()
	removals = t.Clear(store.Closed, func(*L) {})
	t.Each((*Shard[K, V, L]).CloseBackend)
	return removals
}
