package ristretto

import (
	"math"
	"sync"
	"sync/atomic"
)

// saturation is the number of uses past which ristretto's 4-bit counters, and the
// filter in front of them, learn nothing more about a key.
const saturation = 16

// uses carries readers' uses to the policy. Its methods are safe for concurrent use.
//
// Ristretto's Get races with its Close, so readers need a lock. Taking one for each
// hit, even a striped one, made a hit 1.5 times as slow as the bare library's.
// Batches share the lock's cost, and leaving out the uses that cannot raise a
// count pays for our own index. The price is that counts fade more slowly than in
// the bare library, whose period for halving them includes those uses.
type uses struct {
	age     atomic.Uint32 // see renew
	batches sync.Pool     // of *batch

	_      [64]byte     // keeps what flush writes off the cache line that every hit reads
	handed atomic.Int64 // uses given to the policy in this age
	mu     sync.RWMutex
	to     *policy // guarded by mu; nil after Close
}

type batch struct {
	n      int
	hashes [usesPerBatch]uint64
}

// hit records a use of an entry. Its marks hold an age, above a byte that counts
// the uses recorded in that age. Readers that race may record a few too many.
func (u *uses) hit(hash uint64, marks *atomic.Uint32) {
	unused := u.age.Load() << 8
	count := marks.Load() - unused
	if count == saturation {
		return
	}
	if count > saturation { // the marks are from another age
		count = 0
	}
	marks.Store(unused + count + 1)
	u.record(hash)
}

// count returns the uses in an entry's marks, halved for each age since.
func (u *uses) count(marks *atomic.Uint32) float64 {
	m := marks.Load()
	return math.Ldexp(float64(m&0xff), -int((u.age.Load()<<8-m&^0xff)>>8))
}

func (u *uses) record(hash uint64) {
	b, _ := u.batches.Get().(*batch)
	if b == nil {
		b = new(batch)
	}
	b.hashes[b.n] = hash
	b.n++
	if b.n == len(b.hashes) {
		u.flush(b)
	}
	u.batches.Put(b)
}

func (u *uses) flush(b *batch) {
	b.n = 0
	u.mu.RLock()
	defer u.mu.RUnlock()
	if u.to == nil {
		return
	}
	for _, hash := range &b.hashes {
		u.to.cache.Get(hash)
	}
	u.handed.Add(usesPerBatch)
}

// renew starts a new age if ristretto has halved its counts, which it does once in
// each period of uses. Counts only serve to choose victims, so the writer calls this
// when it needs one, and a cache with room soon stops paying for them.
func (u *uses) renew(period int64) {
	if handed := u.handed.Load(); handed >= period {
		u.handed.Add(handed%period - handed)
		u.age.Add(1)
	}
}

// redirect sends later uses to p. When it returns, no reader is in the old policy.
func (u *uses) redirect(p *policy) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.to = p
	u.handed.Store(0)
	u.age.Add(1) // p has counted nothing
}
