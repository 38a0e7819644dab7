// Package optimum finds the most hits that any cache could score on a trace.
package optimum

import (
	"cmp"
	"context"
	"slices"

	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// Oracle knows the future of one trace. Its methods are safe for concurrent use.
type Oracle struct {
	Requests   int
	Achievable int   // hits, with no limit on capacity
	Distinct   int   // keys that are requested
	Stored     int   // keys that are requested or written
	Footprint  int64 // the capacity that holds all of those, each at its greatest weight

	next   []int32 // for each event, the request that the value it leaves could answer, or 0
	reuses []reuse // of a weighted trace, cheapest first
}

// reuse is the wait from one request for a key to the next.
type reuse struct {
	weight int64
	cost   float64 // weight × requests waited
}

// checkEvery is how many requests pass between looks at the context.
const checkEvery = 1 << 14

// New studies a trace of requests. weights is nil, or holds a weight of at least 1 for each key.
func New(ctx context.Context, keys []uint64, weights []int64) (*Oracle, error) {
	return Of(ctx, &trace.Log{Keys: keys, Weights: weights})
}

// Of studies a log, whose writes and deletes end the life of a key's value.
// A request that fails can hit, but gives a key no value.
func Of(ctx context.Context, log *trace.Log) (*Oracle, error) {
	type state struct {
		at        int32 // the event that left the key's value, or -1
		requested bool
	}
	o := &Oracle{next: make([]int32, len(log.Keys))}
	keys, cleared := map[uint64]state{}, int32(0)
	for i, key := range log.Keys {
		if i%checkEvery == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		was, seen := keys[key]
		switch log.Op(i) {
		case trace.Get:
			o.Requests++
			if !was.requested {
				o.Distinct++
			}
			keys[key] = state{int32(i), true}
			if seen && was.at >= cleared {
				o.next[was.at] = int32(i)
				o.Achievable++
			} else if log.Answer(i) == trace.Failed {
				keys[key] = state{-1, true}
			}
		case trace.Set:
			keys[key] = state{int32(i), was.requested}
		case trace.Clear:
			cleared = int32(i)
		default:
			if seen {
				keys[key] = state{-1, was.requested}
			}
		}
	}
	o.Stored, o.Footprint = len(keys), int64(len(keys))
	if log.Weights != nil {
		o.weigh(log)
	}
	return o, ctx.Err()
}

// weigh follows each value's requests. A hit finds the weight of whichever earlier
// event stored the value, so a reuse is charged the least so far.
func (o *Oracle) weigh(log *trace.Log) {
	o.Footprint = 0
	o.reuses = make([]reuse, 0, o.Achievable)
	weights, done := log.Weights, make([]bool, len(log.Keys))
	heaviest := make(map[uint64]int64, o.Stored)
	for first, key := range log.Keys {
		if done[first] || log.Op(first) != trace.Get && log.Op(first) != trace.Set {
			continue
		}
		before := heaviest[key]
		least, most := weights[first], max(before, weights[first])
		for at, next := first, int(o.next[first]); next != 0; at, next = next, int(o.next[next]) {
			o.reuses = append(o.reuses, reuse{least, float64(least) * float64(next-at)})
			least, most, done[next] = min(least, weights[next]), max(most, weights[next]), true
		}
		heaviest[key] = most
		o.Footprint += most - before
	}
	slices.SortFunc(o.reuses, func(a, b reuse) int { return cmp.Compare(a.cost, b.cost) })
}

// Hits returns the hits of Belady's policy with bypass: when the cache is over
// capacity, drop the key that is needed last, which may be the new one.
//
// With weights the optimum is NP-hard, and Hits returns an upper bound that may
// be out of any policy's reach.
func (o *Oracle) Hits(ctx context.Context, capacity int64) (int, error) {
	if o.reuses != nil {
		return o.bound(capacity), ctx.Err()
	}
	// A stored key is known by the request that it waits for.
	waiting := newBitTree(len(o.next))
	hits, stored := 0, int64(0)
	for i, next := range o.next {
		if i%checkEvery == 0 && ctx.Err() != nil {
			return 0, ctx.Err()
		}
		if waiting.has(i) {
			waiting.remove(i)
			hits++
			stored--
		}
		if next == 0 {
			continue
		}
		waiting.add(int(next))
		stored++
		if stored > capacity {
			waiting.remove(waiting.max())
			stored--
		}
	}
	return hits, nil
}

// bound is PFOO-L, from Berger, Beckmann and Harchol-Balter, "Practical Bounds on
// Optimal Caching with Variable Object Sizes" (2018). A hit costs its weight for
// as long as it waits, and a cache has capacity × requests to spend. No policy
// gets more hits for that than by buying the cheapest first.
func (o *Oracle) bound(capacity int64) (hits int) {
	budget := float64(capacity) * float64(len(o.next))
	for _, r := range o.reuses {
		if r.weight > capacity {
			continue
		}
		budget -= r.cost
		if budget < 0 {
			break
		}
		hits++
	}
	return hits
}
