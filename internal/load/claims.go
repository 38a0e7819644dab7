package load

import (
	"container/list"
	"time"
)

// A Claim is a place in line for a key, for a Compute that keeps losing to other
// writers. While a claim is first in line, other Computes of the key join the line,
// so its holder is sure to finish.
//
// Its fields are guarded by the shard's lock.
type Claim struct {
	First    chan struct{} // closed when it comes to be first
	Patience time.Duration // how long others should wait for it once it is

	// Next is what first wrote the key after the holder read it. If that was a Set, the
	// holder is done: it counts as having written just before. A later Set is no help,
	// since by then the key did not have the value that the holder read.
	Next Writer

	// Firm says that loads of the key keep overtaking the holder, and must store nothing.
	// Beside Sets and invalidations by key it loses once at most, so it takes refreshes,
	// expiry, eviction or tags to come to this.
	Firm bool

	hash  uint32
	place *list.Element // nil once it has left the line
}

// A Writer is a kind of write that does not wait in line.
type Writer uint8

// The writers.
const (
	Nobody Writer = iota
	BySet         // or by Invalidate or InvalidateAll
	ByLoad
)

// Wrote notes a write of the key. c may be nil.
func (c *Claim) Wrote(by Writer) {
	if c != nil && c.Next == Nobody {
		c.Next = by
	}
}

// InLine reports whether c has yet to leave its line.
func (c *Claim) InLine() bool { return c.place != nil }

// Claim puts c at the back of key's line.
func (f *Flights[K, V]) Claim(key K, hash uint32, c *Claim) {
	if f.claims == nil {
		f.claims = make(map[K]*list.List)
	}
	line := f.claims[key]
	if line == nil {
		line = list.New()
		f.claims[key] = line
		close(c.First)
	}
	c.hash, c.place = hash, line.PushBack(c)
}

// Claimant returns the claim that is first in key's line, or nil.
func (f *Flights[K, V]) Claimant(key K) *Claim {
	if f.claims == nil { // spares every write a call into the runtime
		return nil
	}
	if line := f.claims[key]; line != nil {
		return line.Front().Value.(*Claim)
	}
	return nil
}

// Unclaim takes c out of key's line, if it is there.
func (f *Flights[K, V]) Unclaim(key K, c *Claim) {
	if c.place == nil {
		return
	}
	line, first := f.claims[key], f.Claimant(key) == c
	line.Remove(c.place)
	if c.place = nil; line.Len() == 0 {
		if delete(f.claims, key); len(f.claims) == 0 {
			f.claims = nil
		}
	} else if first {
		close(f.Claimant(key).First)
	}
}

// moveClaims moves each line to its key's new shard.
func (f *Flights[K, V]) moveClaims(to func(hash uint32) *Flights[K, V]) {
	for key, line := range f.claims {
		next := to(f.Claimant(key).hash)
		if next.claims == nil {
			next.claims = make(map[K]*list.List)
		}
		next.claims[key] = line
	}
}
