package memoize

import (
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"sync"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/timing"
)

// table is the state that every view of a cache shares.
//
// Hits read the backend with no lock, and one lock orders all writes. That makes
// "store the result and end the load" one step, so there is no moment at which a
// caller finds neither. Striping the lock by key would gain little, since the
// eviction order and the expiry order are each a single queue.
type table[K comparable, V any] struct {
	backend backends.Backend[K, V]
	clock   *timing.Clock
	stats   *counters // nil unless RecordStats
	opts    Options[K, V]
	report  func(error)
	seed    maphash.Seed

	timeoutAlarm, expiryAlarm, pruneAlarm *timing.Alarm

	// Every write changes the next few fields, so they share a cache line with
	// each other and none with what hits read.
	_ [64]byte

	mu       sync.Mutex // guards the fields below, and every backend method but Get
	closed   bool
	values   int
	weight   int64
	removals []removal[K, V] // for OnRemove, once mu is released
	loads    flights[K, V]
	expiry   expiryQueue[K, V]
	tagged   tagIndex[K, V]
}

type removal[K comparable, V any] struct {
	entry *entry.Entry[K, V]
	cause Cause
}

func newTable[K comparable, V any](opts Options[K, V]) (*table[K, V], error) {
	t := &table[K, V]{
		clock:  timing.New(opts.Clock, opts.ClockResolution),
		opts:   opts,
		report: guard.Reporter(opts.OnError),
		seed:   maphash.MakeSeed(),
		expiry: newExpiryQueue[K, V](),
	}
	t.loads.resize(minChains)
	if opts.RecordStats {
		t.stats = newCounters()
	}
	t.timeoutAlarm = t.clock.NewAlarm(t.timeOutLoads)
	t.expiryAlarm = t.clock.NewAlarm(func() { guard.Run(t.reclaim, t.report) })
	t.pruneAlarm = t.clock.NewAlarm(func() { guard.Run(t.prune, t.report) })

	var err error
	t.backend, err = opts.Backend(backends.Options[K, V]{
		Capacity: opts.Capacity,
		OnEvict:  func(e *entry.Entry[K, V]) { t.forget(e, Evicted) },
	})
	if err == nil && t.backend == nil {
		err = errors.New("the factory returned nil")
	}
	if err != nil {
		return nil, check.First("memoize", fmt.Errorf("option Backend: %w", err))
	}
	return t, nil
}

func (t *table[K, V]) hash(key K) uint32 { return uint32(maphash.Comparable(t.seed, key)) }

// unlock releases mu, and then calls OnRemove.
func (t *table[K, V]) unlock() { t.notify(t.release()) }

// release releases mu, and returns the removals that the caller must pass to notify.
func (t *table[K, V]) release() []removal[K, V] {
	removals := t.removals
	t.removals = nil
	t.mu.Unlock()
	return removals
}

func (t *table[K, V]) notify(removals []removal[K, V]) {
	for _, r := range removals {
		guard.Run(
			func() { t.opts.OnRemove(r.entry.Key(), r.entry.Value(), r.cause) },
			func(err error) { t.report(fmt.Errorf("memoize: OnRemove: %w", err)) },
		)
	}
}

// write runs fn under mu, unless the cache is closed.
func (t *table[K, V]) write(fn func()) {
	t.mu.Lock()
	defer t.unlock()
	if !t.closed {
		fn()
	}
}

// The methods below need mu held.

// store makes e the entry for key. A nil e leaves the key with none.
func (t *table[K, V]) store(key K, e *entry.Entry[K, V], cause Cause, now int64) {
	var old *entry.Entry[K, V]
	if e == nil {
		old = t.backend.Delete(key)
	} else {
		// The backend may evict e at once, so the books must show it first.
		t.account(e, 1)
		t.tagged.add(e)
		t.schedule(e)
		old = t.backend.Set(e)
		if t.weight > t.opts.Capacity { // only a Pruner leaves it so
			period := int64(t.opts.PruneEvery)
			t.pruneAlarm.Set(timing.Add(now-now%period, t.opts.PruneEvery))
		}
	}
	if old != nil {
		if now >= old.Expiry() {
			cause = Expired
		}
		t.forget(old, cause)
	}
}

// remove takes e, which must be stored, out of the cache.
func (t *table[K, V]) remove(e *entry.Entry[K, V], cause Cause, now int64) {
	t.store(e.Key(), nil, cause, now)
}

func (t *table[K, V]) removeAll(cause Cause) {
	now := t.clock.Now()
	for _, e := range t.entries() {
		t.remove(e, cause, now)
	}
}

// forget strikes from the books an entry that has left the backend.
func (t *table[K, V]) forget(e *entry.Entry[K, V], cause Cause) {
	t.account(e, -1)
	t.tagged.remove(e)
	t.expiry.remove(e)
	if isValue(e) {
		t.stats.removed(cause)
		if t.opts.OnRemove != nil {
			t.removals = append(t.removals, removal[K, V]{e, cause})
		}
	}
}

func (t *table[K, V]) account(e *entry.Entry[K, V], sign int) {
	t.weight += int64(sign) * e.Weight()
	if isValue(e) {
		t.values += sign
	}
}

// holds reports whether e is the entry stored for its key.
func (t *table[K, V]) holds(e *entry.Entry[K, V]) bool {
	return e != nil && !t.closed && t.backend.Peek(e.Key()) == e
}

func (t *table[K, V]) entries() []*entry.Entry[K, V] {
	if t.closed {
		return nil
	}
	return slices.AppendSeq(make([]*entry.Entry[K, V], 0, t.values), t.backend.All())
}

func (t *table[K, V]) prune() {
	if pruner, ok := t.backend.(backends.Pruner); ok {
		t.write(pruner.Prune)
	}
}
