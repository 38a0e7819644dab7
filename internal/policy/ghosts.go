package policy

import (
	"slices"

	"github.com/cortado-cache/cortado/internal/index"
)

const (
	ghostsPerEntry = 5
	ghostWays      = 8

	// A ghost keeps this many low bits of a usage: the count, and 12 bits of the tick.
	ghostUsageBits = countBits + 12
	ghostUsageMask = 1<<ghostUsageBits - 1

	// A key idle for longer leaves no ghost, since its short tick would soon wrap.
	maxGhostAge = 1 << 11
)

// ghost is what is left of an entry: the low 13 bits of its hash, then its usage.
// It is 0 in a free slot. Now and then a key matches another's ghost, which
// misjudges the key and harms nothing else.
type ghost uint32

func (g ghost) is(hash uint32) bool {
	return g != 0 && (uint32(g)^hash<<ghostUsageBits)>>ghostUsageBits == 0
}

// usage restores the high bits of the tick, taking the last use to be recent.
func (g ghost) usage(now tick) usage {
	latest := newUsage(now, maxCount)
	return (latest - (latest-usage(g))&ghostUsageMask) & usageMask
}

// ghosts remembers the usage of keys that have left. It is the writer's alone.
//
// It does the work of a frequency sketch too. A sketch would have to be written
// on every hit, and cannot say when a key was last used.
type ghosts struct {
	sets  [][ghostWays]ghost // each newest first; nil until the first eviction
	added int                // since the size was last reviewed, at most a tableful
	depth uint8              // the high bits that all of its hashes share
}

// fit sizes the table for a cache that is full with this many entries, which
// changes only if weights do. A ghost has too little of its hash to be moved, so
// resizing forgets them all, and happens at most once for each tableful added.
func (g *ghosts) fit(entries int) {
	if g.added < len(g.sets)*ghostWays {
		return
	}
	g.added = 0
	want := entries*ghostsPerEntry/ghostWays + 1
	if want > 1 {
		want += want % 2 // so that inherit can halve it
	}
	if have := len(g.sets); want > have+have/2 || want < have-have/4 {
		g.sets = make([][ghostWays]ghost, want)
	}
}

// inherit takes over one half of the ghosts of a policy that is being split. The sets
// are in the order of their hashes, so each half of them serves one half of the range.
func (g *ghosts) inherit(whole *ghosts, upper bool) {
	half := len(whole.sets) / 2
	switch {
	case half == 0 || len(whole.sets)%2 != 0:
	case upper:
		g.sets = slices.Clone(whole.sets[half:])
	default:
		g.sets = slices.Clone(whole.sets[:half])
	}
}

// release forgets every ghost if the cache has all but emptied, so that its memory
// follows its entries. The next eviction makes a new table.
func (g *ghosts) release(entries int) {
	if entries < len(g.sets)/32 {
		g.sets, g.added = nil, 0
	}
}

func (g *ghosts) setOf(hash uint32) *[ghostWays]ghost {
	return &g.sets[index.Scale(hash<<g.depth, len(g.sets))]
}

// add remembers a key. If its set is full, the oldest ghost there is forgotten.
func (g *ghosts) add(hash uint32, u usage, now tick) {
	if g.sets == nil || u.age(now) > maxGhostAge {
		return
	}
	g.added = min(g.added+1, len(g.sets)*ghostWays)
	set := g.setOf(hash)
	carry := ghost(hash<<ghostUsageBits) | ghost(u&ghostUsageMask)
	for i := 0; i < ghostWays && carry != 0; i++ {
		set[i], carry = carry, set[i]
	}
}

// find returns the slot of a key's ghost, or nil.
func (g *ghosts) find(hash uint32) *ghost {
	if g.sets == nil {
		return nil
	}
	set := g.setOf(hash)
	for i := range set {
		if set[i].is(hash) {
			return &set[i]
		}
	}
	return nil
}

// take forgets a key and returns its usage, which is 0 if it is unknown.
func (g *ghosts) take(hash uint32, now tick) usage {
	slot := g.find(hash)
	if slot == nil {
		return 0
	}
	u := slot.usage(now)
	*slot = 0
	return u
}
