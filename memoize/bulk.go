package memoize

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
)

// A Bulk starts the loads of a [Cache.GetAll]. [Parallel] and [Batcher.Bulk] make one.
type Bulk[K comparable, V any] struct {
	startAll     func([]*Load[K, V])
	group        func(K) string // only keys of one share a call; may be nil
	keysPerCall  int            // of a loader
	keysPerRound int            // 0 means as many as the limiter allows
	limiter      *Limiter       // nil means the cache's
}

// Parallel returns a Bulk that hands each load to start. lim is the Limiter that the
// loader obeys, or nil for the cache's. One call takes no more than a share of its queue.
// With a nil start, GetAll begins no load.
func Parallel[K comparable, V any](start Starter[K, V], lim *Limiter) Bulk[K, V] {
	if start == nil {
		return Bulk[K, V]{keysPerCall: 1}
	}
	return Bulk[K, V]{keysPerCall: 1, limiter: lim, startAll: func(loads []*Load[K, V]) {
		for _, l := range loads {
			start.call(l.inner())
		}
	}}
}

// GetAll returns the values of many keys. The loads that it begins go to bulk together,
// and so, separately, do any refreshes. It blocks until every key has a result or ctx
// ends. Keys that are [ErrNotFound] are left out. With any other failure it returns the
// first, beside the values that it did get.
//
// If it needs more loads than the Limiter lets one call have, it works in rounds. It
// begins no more once a whole LoadTimeout has passed with no key loaded.
func (c *Cache[K, V]) GetAll(ctx context.Context, keys []K, bulk Bulk[K, V]) (map[K]V, error) {
	values := make(map[K]V, len(keys))
	if len(keys) == 0 && c.entries.Closed() {
		return values, ErrClosed
	}
	call := &bulkCall[K, V]{Bulk: bulk, cache: c, values: values, asked: make(map[K]bool)}
	wanted, renewals := cmp.Or(bulk.limiter, c.opts.Limiter).share()
	call.callsPerRound, call.renewalsLeft = wanted, call.keysOf(renewals)
	for len(keys) > 0 {
		var refs []Ref[K, V]
		refs, keys = call.startRound(ctx, keys)
		call.finishRound(ctx, refs)
	}
	return values, call.firstErr
}

// A bulkCall is one call of GetAll.
type bulkCall[K comparable, V any] struct {
	Bulk[K, V]
	cache    *Cache[K, V]
	values   map[K]V
	asked    map[K]bool // the keys that were not plain hits
	firstErr error

	began, progress int64 // the first such lookup, and the end of the last round that loaded something
	callsPerRound   int
	renewalsLeft    int
	unfinished      int   // loads that were still running when an old value answered for them
	stuck           error // the failure of a round that took a whole LoadTimeout to load nothing

	mu                 sync.Mutex // guards the fields below
	gathering          bool
	wanted, background []*Load[K, V] // apart, so that the caller does not wait for renewals
	renewals           []renewal[K, V]
}

// keysOf returns how many keys go into so many calls of the loader.
func (b *bulkCall[K, V]) keysOf(calls int) int { return min(b.keysPerCall, math.MaxInt/calls) * calls }

// startRound looks up keys until it has begun a round of loads. It puts hits in
// values, and returns the other lookups and the keys left over.
func (b *bulkCall[K, V]) startRound(ctx context.Context, keys []K) (refs []Ref[K, V], rest []K) {
	c, start := b.cache, Starter[K, V](nil)
	if b.startAll != nil {
		start = b.start
	}
	loads, calls, begun := 0, 0, map[string]int{} // loads, by group
	b.setGathering(true)
	defer b.setGathering(false)
	for ; len(keys) > 0; keys = keys[1:] {
		key := keys[0]
		if _, have := b.values[key]; have || b.asked[key] {
			continue
		}
		e := c.entries.Get(key)
		if e != nil && c.hit(e, c.layersFrom) {
			b.values[key] = e.Value()
			continue
		}
		var group string
		guard.Run(func() { group = groupOf(b.group, key) }, func(error) {}) // it fails the load later
		opensCall := begun[group]%b.keysPerCall == 0
		if opensCall && calls == b.callsPerRound || loads > 0 && loads == b.keysPerRound {
			break
		}
		if len(b.asked) == 0 {
			b.began = c.clock.Now()
			b.progress = b.began
		}
		b.asked[key] = true
		ref := Ref[K, V]{cache: c, bulk: b}
		ref.k.Key = key
		ref.see(e)
		if ref.resolve(ctx, start); ref.k.Started {
			loads++
			if begun[group]++; opensCall {
				calls++
			}
		}
		refs = append(refs, ref)
	}
	b.renew()
	return refs, keys
}

// finishRound waits for a round's results.
func (b *bulkCall[K, V]) finishRound(ctx context.Context, refs []Ref[K, V]) {
	var failure error
	loaded := false
	for _, ref := range refs {
		answer, err := ref.await(ctx)
		absent := err != nil && errors.Is(err, ErrNotFound)
		if err == nil {
			b.values[ref.k.Key] = answer.Value
		} else if !absent {
			b.firstErr = cmp.Or(b.firstErr, err)
		}
		switch l := ref.k.Load; {
		case l == nil:
		case answer.Source == Loaded || absent:
			loaded = true
		case !l.Context().Ended():
			b.unfinished++
		default:
			failure = cmp.Or(failure, err, answer.Err)
		}
	}
	if !loaded && failure == nil {
		return
	}
	if now := b.cache.clock.Now(); loaded {
		b.progress = now
	} else if time.Duration(now-b.progress) >= b.cache.opts.LoadTimeout {
		b.stuck = failure
	}
}

// refusal returns why a lookup may begin no load, or nil. Rounds do not pace the
// reloads of old values that answer without waiting, so those have a bound of their own.
func (b *bulkCall[K, V]) refusal(hasOldValue bool) error {
	if b.stuck == nil && hasOldValue && b.unfinished >= b.keysOf(unlimited) {
		return ErrOverloaded
	}
	return b.stuck
}

// putOff keeps a renewal for the end of the round, and reports false if it is too late for that.
func (b *bulkCall[K, V]) putOff(n renewal[K, V]) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.gathering {
		b.renewals = append(b.renewals, n)
	}
	return b.gathering
}

// renew begins the round's renewals, the oldest value first.
func (b *bulkCall[K, V]) renew() {
	b.mu.Lock()
	renewals := b.renewals
	b.renewals = nil
	b.mu.Unlock()
	slices.SortStableFunc(renewals, func(x, y renewal[K, V]) int {
		return cmp.Compare(entry.HeadOf(x.seen.Entry).Written, entry.HeadOf(y.seen.Entry).Written)
	})
	for _, n := range renewals[:min(len(renewals), b.renewalsLeft)] {
		n.begin()
		b.renewalsLeft--
	}
}

// start is the Starter of the call's lookups. It holds loads back, so that they start together.
func (b *bulkCall[K, V]) start(l *Load[K, V]) {
	b.mu.Lock()
	if l.inner().Background() {
		b.background = append(b.background, l)
	} else {
		b.wanted = append(b.wanted, l)
	}
	b.flush()
}

func (b *bulkCall[K, V]) setGathering(gathering bool) {
	b.mu.Lock()
	b.gathering = gathering
	b.flush()
}

// flush unlocks mu. Unless a round is being gathered, it then starts the loads that were held back.
func (b *bulkCall[K, V]) flush() {
	if b.gathering || b.startAll == nil {
		b.mu.Unlock()
		return
	}
	wanted, background := b.wanted, b.background
	b.wanted, b.background = nil, nil
	b.mu.Unlock()
	b.startAll(wanted)
	b.startAll(background)
}
