package engine

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Funcs do for a table what needs the key and value types.
type Funcs struct {
	SameKey   func(a, b *entry.Header) bool
	SameValue func(a, b *entry.Header) bool
	Key       func(*entry.Header) any                  // for measuring its text
	NewBlank  func(key *entry.Header) *entry.Header    // a new entry, with the zero value
	LoadError func(key *entry.Header, err error) error // what OnError hears of a failed load
	OnRemove  func(*entry.Header, store.Cause)         // may be nil
}

// Options configure a Table. Most are the options of the same names in package memoize,
// with their defaults filled in.
type Options struct {
	Funcs
	Rules       store.Rules
	Capacity    int64
	PruneEvery  time.Duration
	LoadTimeout time.Duration
	ErrorTTL    time.Duration
	Selective   bool
	Inline      bool
	RecordStats bool
	Limiter     *Limiter // nil for no limit
	Trace       Tracer   // may be nil
	Clock       *timing.Clock
	Report      func(error) // OnError, made safe to call
}

// A Table is one cache's entries and loads. Its methods are safe for concurrent use.
//
// Once closed is set it stays set, and a writer that sees it under a shard's lock writes
// nothing. So after Close has emptied the shards, they stay empty.
type Table struct {
	// directory has the shard for each value of a hash's first maxDepth bits. A shard
	// of a lesser depth is in several neighbouring slots.
	directory [1 << maxDepth]atomic.Pointer[shard]

	opts      Options
	clock     *timing.Clock
	backend   *backend // nil for the default policy
	bare      View     // with no layers
	watchers  watchers
	lookups   *lookupCounts // nil unless RecordStats
	withExtra bool          // for entry.New
	closed    atomic.Bool

	soonest      atomic.Int64 // nothing is due to be reclaimed before this
	expiryAlarm  *timing.Alarm
	timeoutAlarm *timing.Alarm

	shared        store.Shared
	invalidations invalidations

	wide     sync.Mutex // held by the one goroutine that may wait for a second shard's lock
	donor    uint32     // a hash of the shard that should give up room next; guarded by wide
	remaking sync.Mutex // held, before any other lock, throughout Resize and Close
}

// New returns an empty table. Before it is used, Start must be called.
func New(opts Options) *Table {
	t := &Table{opts: opts, clock: opts.Clock, withExtra: opts.Rules.WantExtra()}
	t.bare = View{table: t, dueAge: timing.Never, keepFailure: func(error) time.Duration { return t.opts.Rules.TTL }}
	if opts.RecordStats {
		t.lookups = newLookupCounts()
		t.watchers.hitsMatter.Store(true)
	}
	t.soonest.Store(timing.Never)
	t.expiryAlarm = t.newAlarm(t.reclaim)
	t.timeoutAlarm = t.newAlarm(t.timeOutLoads)
	return t
}

// Start gives t its backend, which is nil for the default policy. It is apart from New
// because a backend is made with a way to reach its table.
func (t *Table) Start(b *Backend) {
	t.shared.Rules = &t.opts.Rules
	t.shared.SameKey = t.opts.SameKey
	t.shared.Notify = t.notifies()
	t.shared.Count = t.opts.RecordStats
	t.shared.Due = t.due
	if b == nil {
		t.shared.Init(t.opts.Capacity, nil)
	} else {
		t.backend = t.newBackend(b)
		t.shared.Init(t.opts.Capacity, &t.backend.keeper)
	}
	t.publish(t.newShard(0, 0, 0))
}

// Clock returns the clock on which t judges time.
func (t *Table) Clock() *timing.Clock { return t.clock }

// Capacity returns the greatest total weight.
func (t *Table) Capacity() int64 { return t.shared.Capacity() }

// FirstCapacity returns the capacity that t was made with. It may be called before Start.
func (t *Table) FirstCapacity() int64 { return t.opts.Capacity }

// Limiter returns the limit on t's loaders, or nil.
func (t *Table) Limiter() *Limiter { return t.opts.Limiter }

// LoadTimeout returns how long a load may take.
func (t *Table) LoadTimeout() time.Duration { return t.opts.LoadTimeout }

// WantsExtra returns the withExtra with which to make t's entries.
func (t *Table) WantsExtra() bool { return t.withExtra }

// Find returns the entry with this hash that isKey accepts, or nil. It takes no lock, and
// does not count as a use.
func (t *Table) Find(hash uint32, isKey func(*entry.Header) bool) *entry.Header {
	return t.shardFor(hash).Index.Find(hash, isKey)
}

// Get returns an entry with this hash, or nil, and counts a use of it. Two keys seldom have
// the same hash, but the caller must check. It takes no lock, and is for the default policy.
func (t *Table) Get(hash uint32) *entry.Header {
	e := t.shardFor(hash).Index.FindHash(hash, 0, 0)
	if e != nil {
		t.shared.Policy.Touch(e)
	}
	return e
}

// Touch counts a use of e, which may be nil, as Get does.
func (t *Table) Touch(e *entry.Header) {
	if e != nil {
		t.shared.Policy.Touch(e)
	}
}

// find is Find for a key that the engine holds.
func (t *Table) find(key *entry.Header) *entry.Header { return t.shardFor(key.Hash).Find(key) }

// holds reports whether this very entry is stored in a table that is open. It takes no lock.
func (t *Table) holds(e *entry.Header) bool { return !t.Closed() && t.shardFor(e.Hash).Index.Holds(e) }

// storable reports whether key could be found again. NaN could not.
func (t *Table) storable(key *entry.Header) bool { return t.opts.SameKey(key, key) }

// notifies reports whether anybody hears of removals.
func (t *Table) notifies() bool { return t.opts.OnRemove != nil }

// Closed reports whether Close has begun.
func (t *Table) Closed() bool { return t.closed.Load() }

// Close removes every entry, fails every load with ErrClosed, and stops the timers and the backend.
func (t *Table) Close() {
	removals := t.closeStores()
	defer t.notify(removals)
	t.timeoutAlarm.Stop()
	t.clock.Stop()
	var loads []*Load
	t.eachShard(func(s *shard) { loads = s.flights.appendAll(loads) })
	for _, l := range loads {
		l.fail(ErrClosed, dropped)
	}
}

func (t *Table) closeStores() []store.Removal {
	t.remaking.Lock()
	defer t.remaking.Unlock()
	wasClosed := t.closed.Swap(true)
	if wasClosed {
		return nil
	}
	t.expiryAlarm.Stop()
	removals := t.clear(store.Closed, func(*shard) {})
	if t.backend != nil {
		t.closeBackend()
	}
	return removals
}
