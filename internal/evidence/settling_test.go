package evidence

import (
	"context"
	"testing"

	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// workingSet returns values for new keys, from first on, that weigh up to weight in all.
func (l *ledger) workingSet(first int, weight int64) (values []*parcel) {
	for key := first; ; key++ {
		p := l.ordinary(key)
		if p.weight > weight {
			return values
		}
		weight -= p.weight
		values = append(values, p)
	}
}

// readRound reads each key of values once, in a random order, and returns the misses.
func (l *ledger) readRound(values []*parcel) (misses int) {
	var next *parcel
	ctx := l.from(func(context.Context, int) (*parcel, error) {
		misses++
		return l.enter(&parcel{key: next.key, weight: next.weight}), nil
	})
	for _, i := range l.rng.Perm(len(values)) {
		next = values[i]
		_, err := l.cache.Get(ctx, next.key)
		kit.Is(l.T, err, nil)
	}
	l.takeDepartures()
	return misses
}

// Whatever a cache has been through, a working set that fits it stops missing. To go on
// evicting its values, while others that nobody reads stay, is to evict for nothing.
func TestModelOfAWorkingSetThatFits(t *testing.T) {
	const rounds = 80
	eachLedger(t, 2000, func(l *ledger) {
		if l.backend == "ristretto" {
			l.Skip("it admits by counts that age slowly, and can turn a key away for a long time")
		}
		l.open()
		keys := 0
		for phase := range 2 {
			if l.rng.IntN(3) == 0 {
				kit.Is(l.T, l.cache.Resize(l.drawCapacity()), nil)
			}
			capacity := l.cache.Capacity()
			scan := l.workingSet(keys, capacity*oneOf[int64](l.rng, 0, 1, 2, 3)/2)
			keys += len(scan)
			for _, p := range scan {
				l.cache.Set(p.key, l.enter(p))
			}

			percent := oneOf[int64](l.rng, 50, 90, 97, 98)
			values := l.workingSet(keys, capacity*percent/100)
			keys += len(values)
			var misses []int
			for len(misses) == 0 || misses[len(misses)-1] > 0 {
				if len(misses) == rounds {
					l.Fatalf("phase %d: after a scan of %d keys, %d others that take %d%% of capacity %d still miss; by round: %v",
						phase, len(scan), len(values), percent, capacity, misses)
				}
				misses = append(misses, l.readRound(values))
			}
			l.balance("a working set")
		}
	})
}
