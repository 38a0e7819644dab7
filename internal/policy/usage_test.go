package policy

import (
	"math"
	"testing"
)

// starts are ticks at which to run a test: 0, and just before each width wraps.
var starts = []tick{0, 1<<12 - 3, 1<<19 - 3, math.MaxUint32 - 2}

func TestUsage(t *testing.T) {
	for _, start := range starts {
		once := usage(0).use(start)
		often := once
		for i := range tick(40) {
			often = often.use(start + i)
		}
		now := start + 40
		if once.count() != oneUse || often.count() != maxCount || once.age(now) != 40 || often.age(now) != 1 {
			t.Errorf("from %d: counts %d and %d, ages %d and %d", start, once.count(), often.count(), once.age(now), often.age(now))
		}
		if fresh := usage(0).use(now); !fresh.outranks(once, now) || !often.outranks(fresh, now) || once.outranks(once, now) {
			t.Errorf("from %d: wrong order", start)
		}
		later := now + 20*turnover
		if !usage(0).use(later).outranks(often, later) {
			t.Errorf("from %d: a count never stops mattering", start)
		}
		if got, want := often.use(now-1+memory).count(), uint32(maxCount/2+oneUse); got != want {
			t.Errorf("from %d: count after a long rest is %d, want %d", start, got, want)
		}
	}
}

func TestGhostsGiveBackAUsageOnce(t *testing.T) {
	for _, start := range starts {
		var g ghosts
		g.fit(100)
		u := newUsage(start, 3*oneUse)
		g.add(7, u, start+1)
		if other, first, second := g.take(8, start+9), g.take(7, start+9), g.take(7, start+9); other != 0 || first != u || second != 0 {
			t.Errorf("from %d: got %#x, %#x, %#x, want 0, %#x, 0", start, other, first, second, u)
		}
	}
}

func TestGhostsForgetTheOldest(t *testing.T) {
	var g ghosts
	g.fit(1)
	for hash := range uint32(ghostWays + 1) {
		g.add(hash, newUsage(0, oneUse), 0)
	}
	for hash := range uint32(ghostWays + 1) {
		if known := g.find(hash) != nil; known != (hash > 0) {
			t.Errorf("ghost %d is known: %v", hash, known)
		}
	}
}

func (u usage) outranks(v usage, now tick) bool { return u.rank(now) > v.rank(now) }
