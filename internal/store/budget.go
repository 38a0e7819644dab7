package store

import (
	"slices"
	"sync"
	"sync/atomic"
)

// A Budget is the part of a cache's capacity that no entry takes up. It is safe
// for concurrent use.
//
// One counter would do, but in a cache that is not full every insertion and removal
// would write to it. So while room is plentiful, it is lent to the stores' accounts
// in advance. Before anybody is told that there is none, the loans are recalled.
type Budget struct {
	mode   atomic.Int32
	free   atomic.Int64 // negative after a cut in capacity, until evictions make it up
	plenty atomic.Int64 // the free room at which lending starts again

	mu       sync.Mutex // guards the fields below, loans, and changes of mode
	capacity int64
	accounts []*Account
}

// An Account holds the room that has been lent to one store.
type Account struct{ credit atomic.Int64 }

// The modes of a budget.
const (
	pooled    = iota // all unused room is in free
	lending          // some may be in the accounts
	recalling        // it is on its way from there to free
)

// Open adds an account, which must be empty.
func (b *Budget) Open(a *Account) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.accounts = append(b.accounts, a)
}

// Close takes back an account's room, and forgets it. It must not be in use.
func (b *Budget) Close(a *Account) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.free.Add(a.credit.Swap(0))
	b.accounts = slices.DeleteFunc(b.accounts, func(other *Account) bool { return other == a })
}

// Resize sets the capacity. No Take or Give may be in progress.
func (b *Budget) Resize(capacity int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.recallLocked()
	free := b.free.Add(capacity - b.capacity)
	b.capacity = capacity
	b.plenty.Store(capacity / 16)
	if free > b.plenty.Load() {
		b.mode.Store(lending)
	}
}

// Overdrawn reports whether the entries weigh more than the capacity.
func (b *Budget) Overdrawn() bool { return b.free.Load() < 0 }

// Take returns up to want of the unused room. It returns less only if that was all.
func (b *Budget) Take(a *Account, want int64) int64 {
	got := draw(&a.credit, want)
	if got == want {
		return got
	}
	if b.mode.Load() == pooled {
		got += draw(&b.free, want-got)
		if got == want || b.mode.Load() == pooled { // or else lending began meanwhile
			return got
		}
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	got += draw(&b.free, want-got)
	if got < want {
		b.recallLocked()
		return got + draw(&b.free, want-got)
	}
	if b.mode.Load() == lending {
		loan := b.free.Load() / int64(4*len(b.accounts))
		a.credit.Add(draw(&b.free, loan))
	}
	return got
}

// Give returns room that is no longer used.
func (b *Budget) Give(a *Account, room int64) {
	if b.mode.Load() == lending {
		a.credit.Add(room)
		if b.mode.Load() == lending {
			return
		}
		room = a.credit.Swap(0) // the recall may have passed this account already
	}
	free := b.free.Add(room)
	if free > b.plenty.Load() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.mode.Store(lending)
	}
}

// recallLocked ends the loans.
func (b *Budget) recallLocked() {
	if b.mode.Load() == pooled {
		return
	}
	b.mode.Store(recalling)
	for _, a := range b.accounts {
		b.free.Add(a.credit.Swap(0))
	}
	b.mode.Store(pooled)
}

// draw subtracts up to want from n, without taking it below zero, and returns how much.
func draw(n *atomic.Int64, want int64) int64 {
	for {
		have := n.Load()
		got := min(have, want)
		if got <= 0 {
			return 0
		}
		if n.CompareAndSwap(have, have-got) {
			return got
		}
	}
}
