package store

import (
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

// Reset sets the capacity and the accounts. No Take or Give may be in progress.
func (b *Budget) Reset(capacity int64, accounts []*Account) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.recall()
	b.plenty.Store(capacity / 16)
	if b.free.Add(capacity-b.capacity) > capacity/16 {
		b.mode.Store(lending)
	}
	b.capacity, b.accounts = capacity, accounts
}

// Overdrawn reports whether the entries weigh more than the capacity.
func (b *Budget) Overdrawn() bool { return b.free.Load() < 0 }

// Take returns up to want of the unused room. It returns less only if that was all.
func (b *Budget) Take(a *Account, want int64) (got int64) {
	if got = draw(&a.credit, want); got < want && b.mode.Load() == pooled {
		if got += draw(&b.free, want-got); b.mode.Load() == pooled {
			return got
		}
	}
	if got == want {
		return got
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if got += draw(&b.free, want-got); got < want {
		b.recall()
		return got + draw(&b.free, want-got)
	}
	if b.mode.Load() == lending {
		a.credit.Add(draw(&b.free, b.free.Load()/int64(4*len(b.accounts))))
	}
	return got
}

// Give returns room that is no longer used.
func (b *Budget) Give(a *Account, room int64) {
	if b.mode.Load() == lending {
		if a.credit.Add(room); b.mode.Load() == lending {
			return
		}
		room = a.credit.Swap(0) // the recall may have passed this account already
	}
	if b.free.Add(room) > b.plenty.Load() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.mode.Store(lending)
	}
}

// recall ends the loans. It needs mu held.
func (b *Budget) recall() {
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
