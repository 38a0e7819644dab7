package store

import (
	"math/rand/v2"
	"sync"
	"testing"
)

// Each writer uses at most its part of the capacity, so there is always room, wherever it has been lent.
func TestBudgetRefusesOnlyWhenItIsEmpty(t *testing.T) {
	const writers, part = 4, 500
	var b Budget
	accounts := make([]*Account, writers)
	for i := range accounts {
		accounts[i] = new(Account)
		b.Open(accounts[i])
	}
	b.Resize(writers * part)
	var wg sync.WaitGroup
	for i, a := range accounts {
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(1, uint64(i)))
			for range 200 {
				used := int64(0)
				for used < part {
					want := min(1+rng.Int64N(20), part-used)
					if got := b.Take(a, want); got != want {
						t.Errorf("got %d of %d", got, want)
					}
					used += want
				}
				b.Give(a, used)
			}
		})
	}
	wg.Wait()
	if got := b.Take(accounts[0], 2*writers*part); got != writers*part {
		t.Errorf("at the end it has %d", got)
	}
}
