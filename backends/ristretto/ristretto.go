// Package ristretto is a backend that admits and evicts by frequency of use,
// built on github.com/dgraph-io/ristretto/v2.
//
// Unlike the bare library it takes any comparable key, never confuses two keys,
// stays within its capacity, and shows each write as soon as it returns. When it
// is full it may refuse a new key that has been asked for less often than those
// it holds. It runs two goroutines until it is closed or collected.
//
// # Limits
//
//   - An overwrite is always kept, if it is no heavier than the capacity. When that, or
//     Resize, needs room and ristretto will name no victims, they are chosen arbitrarily.
//   - A write to a full cache, or just after a removal, waits for ristretto's goroutine.
//     None is dropped, but it costs more than a write to the other backends.
//   - Two keys with one hash evict each other. The hash has a random seed.
//   - Counts of use are approximate. Ristretto drops uses when its goroutine falls behind,
//     and nearly all of them under -race.
//   - The counts are reset each time the entries outgrow the frequency sketch, which holds
//     up writers in proportion to the entries. Hits carry on.
//   - Under testing/synctest, make, use and close the cache in one bubble. Ristretto's expiry
//     ticker cannot be turned off, so it is set to 146 years. A test that sleeps past that
//     spends seconds of real time on the tick.
package ristretto

import (
	"iter"
	"math/rand/v2"
	"runtime"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Ristretto sizes its frequency sketch once, but a capacity in bytes says little
// about how many entries will come. So a backend plans for at most firstPlan, and
// moves to a larger policy whenever its entries outgrow the plan.
const (
	firstPlan  = 1 << 14
	planGrowth = 4
)

// A backend keeps its entries in an index of its own, because ristretto shows its
// writes late and cannot be read without counting a use. Ristretto is the policy.
type backend[K comparable, V any] struct {
	opts  backends.Options[K, V]
	hash  func(K) uint64
	index *xsync.Map[uint64, slot[K, V]] // by hash, as the policy knows them
	uses  uses

	// The fields below are guarded by the cache's write lock.
	policy  *policy
	cleanup runtime.Cleanup // closes policy
	len     int64
	peak    int64 // the most entries that policy is known to have had
	room    int64 // the capacity less the total weight
}

// A slot is what the index holds for one hash. The zero slot is an absent one.
type slot[K comparable, V any] struct {
	entry *backends.Entry[K, V]
	marks *atomic.Uint32 // see uses.hit; they outlast an overwrite, as the policy's count does
}

func (s slot[K, V]) holds(key K) bool { return s.entry != nil && s.entry.Key() == key }

// New is a [backends.Factory]. Set keeps an entry if there is room for it, or if
// it replaces another and is no heavier than the capacity. Set may wait for one of
// the backend's goroutines, so a backend made inside a testing/synctest bubble
// must be used only there, and one made outside only outside.
func New[K comparable, V any](opts backends.Options[K, V]) (backends.Backend[K, V], error) {
	return newBackend(opts, newHash[K]())
}

func newBackend[K comparable, V any](opts backends.Options[K, V], hash func(K) uint64) (backends.Backend[K, V], error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	b := &backend[K, V]{opts: opts, hash: hash, room: opts.Capacity, index: xsync.NewMap[uint64, slot[K, V]]()}
	if err := b.plan(firstPlan); err != nil {
		return nil, err
	}
	return b, nil
}

// plan moves to a policy that is sized for the given number of entries.
// The counts of use start again.
func (b *backend[K, V]) plan(entries int64) error {
	p, err := newPolicy(b.opts.Capacity, min(entries, b.opts.Capacity))
	if err != nil {
		return err
	}
	for hash, s := range b.index.Range {
		p.add(hash, s.entry.Weight())
	}
	b.setPolicy(p)
	return nil
}

func (b *backend[K, V]) setPolicy(p *policy) {
	b.uses.redirect(p)
	if b.policy != nil {
		b.cleanup.Stop()
		b.policy.close()
	}
	// A backend that is dropped without Close must not leave the policy's goroutines.
	b.policy, b.peak = p, 0
	if p != nil && !timing.InBubble() {
		b.cleanup = runtime.AddCleanup(b, func(p *policy) { go p.close() }, p)
	}
}

func (b *backend[K, V]) Get(key K) *backends.Entry[K, V] {
	hash := b.hash(key)
	s, _ := b.index.Load(hash)
	if !s.holds(key) {
		b.uses.record(hash) // misses are what earn a key its admission
		return nil
	}
	b.uses.hit(hash, s.marks)
	return s.entry
}

func (b *backend[K, V]) Peek(key K) *backends.Entry[K, V] {
	if s, _ := b.index.Load(b.hash(key)); s.holds(key) {
		return s.entry
	}
	return nil
}

func (b *backend[K, V]) Set(e *backends.Entry[K, V]) *backends.Entry[K, V] {
	if e.Weight() > b.opts.Capacity {
		replaced := b.Delete(e.Key())
		b.opts.OnEvict(e)
		return replaced
	}
	hash := b.hash(e.Key())
	old, ok := b.index.Load(hash)
	if !ok {
		b.insert(hash, e)
		return nil
	}
	b.overwrite(hash, old, e)
	if !old.holds(e.Key()) {
		b.opts.OnEvict(old.entry) // one hash has a place for one key
		return nil
	}
	return old.entry
}

func (b *backend[K, V]) insert(hash uint64, e *backends.Entry[K, V]) {
	if !b.admit(hash, e.Weight()) {
		b.opts.OnEvict(e)
		return
	}
	b.index.Store(hash, slot[K, V]{e, new(atomic.Uint32)})
	b.len++
	if b.len > b.policy.entries {
		_ = b.plan(b.policy.entries * planGrowth) // failing that, the present policy still works
	}
}

func (b *backend[K, V]) overwrite(hash uint64, old slot[K, V], e *backends.Entry[K, V]) {
	if e.Weight() != old.entry.Weight() {
		// Ristretto never evicts for an update, so the new weight comes as a new key.
		b.policy.remove(hash)
		b.room += old.entry.Weight()
		if !b.admit(hash, e.Weight()) {
			b.force(hash, e.Weight())
		}
	}
	b.index.Store(hash, slot[K, V]{e, old.marks})
}

// admit asks the policy to take a hash that it does not hold, and evicts its victims.
func (b *backend[K, V]) admit(hash uint64, weight int64) bool {
	if weight <= b.room {
		b.policy.add(hash, weight)
	} else {
		b.uses.renew(b.policy.entries * countersPerEntry)
		kept, victims := b.policy.offer(hash, weight)
		for _, victim := range victims {
			b.evict(victim)
		}
		if !kept {
			return false
		}
	}
	b.room -= weight
	return true
}

// force admits a hash that the policy has refused. Its counts cannot be read, so
// the victims are whichever come first in the index.
func (b *backend[K, V]) force(hash uint64, weight int64) {
	for victim := range b.index.Range {
		if weight <= b.room {
			break
		}
		if victim != hash {
			b.policy.remove(victim)
			b.evict(victim)
		}
	}
	b.admit(hash, weight)
}

func (b *backend[K, V]) evict(hash uint64) {
	if e := b.forget(hash); e != nil {
		b.opts.OnEvict(e)
	}
}

// forget takes an entry out of the index and returns it, or nil.
func (b *backend[K, V]) forget(hash uint64) *backends.Entry[K, V] {
	s, ok := b.index.LoadAndDelete(hash)
	if ok {
		b.len--
		b.room += s.entry.Weight()
	}
	return s.entry
}

func (b *backend[K, V]) Delete(key K) *backends.Entry[K, V] {
	if b.Peek(key) == nil {
		return nil
	}
	hash := b.hash(key)
	b.policy.remove(hash)
	e := b.forget(hash)
	b.peak = max(b.peak, b.len+1)
	if b.peak > firstPlan && b.len < b.peak/64 {
		_ = b.plan(max(firstPlan, b.len*planGrowth)) // ristretto's maps never give memory back
	}
	return e
}

// Resize offers the policy a key of no weight, which makes it name its least used
// entries. It names none that have been used, so any further victims are arbitrary.
func (b *backend[K, V]) Resize(capacity int64) {
	b.room += capacity - b.opts.Capacity
	b.opts.Capacity = capacity
	b.policy.resize(capacity)
	if b.room >= 0 {
		return
	}
	probe := rand.Uint64()
	if !b.admit(probe, 0) {
		b.force(probe, 0)
	}
	b.policy.remove(probe)
}

// Worth is greater for an entry that has been used more.
func (b *backend[K, V]) Worth(e *backends.Entry[K, V]) float64 {
	s, ok := b.index.Load(b.hash(e.Key()))
	if !ok {
		return 0
	}
	return b.uses.count(s.marks)
}

func (b *backend[K, V]) All() iter.Seq[*backends.Entry[K, V]] {
	return func(yield func(*backends.Entry[K, V]) bool) {
		b.index.Range(func(_ uint64, s slot[K, V]) bool { return yield(s.entry) })
	}
}

func (b *backend[K, V]) Close() { b.setPolicy(nil) }
