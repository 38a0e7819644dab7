package tiered

import (
	"context"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// A job that waits for another process looks at the store again after a pause that
// doubles. Where messages announce the end of a load, that is only a safety net.
const (
	firstPause           = time.Millisecond
	longestPause         = 50 * time.Millisecond
	longestPauseMessages = 500 * time.Millisecond
)

// A claim is what the store had to say about one job. With nothing else set, the
// store could not be asked, and the job loads on its own.
type claim[K comparable, V any] struct {
	*job[K, V]
	found  *item[V]      // a fresh answer
	old    *item[V]      // an expired value that is still within StaleIfError
	lease  *lease        // ours
	busy   bool          // another job, here or elsewhere, has the lease
	busyTo keyspace.Time // when that lease ends, or 0 if it has only just beaten us to it
}

// resolve takes each job to an answer from the store, or to the loader.
func (c *Cache[K, V]) resolve(jobs []*job[K, V]) {
	longest := longestPause
	if c.broadcaster != nil {
		longest = longestPauseMessages
	}
	began := time.Now()
	for pause := firstPause; len(jobs) > 0; pause = min(2*pause, longest) {
		var toLoad, busy []claim[K, V]
		for _, cl := range c.ask(jobs) {
			if cl.found != nil {
				cl.Settle(*cl.found, nil)
				continue
			}
			if cl.busy || cl.lease != nil {
				c.vetFallback(cl)
			}
			if cl.busy {
				busy = append(busy, cl)
			} else {
				toLoad = append(toLoad, cl)
			}
		}
		// Leases are never held while waiting for others', so batches cannot deadlock.
		c.startLoads(toLoad)
		jobs = c.await(busy, pause, began)
	}
}

// ask returns a claim for each job.
func (c *Cache[K, V]) ask(jobs []*job[K, V]) (claims []claim[K, V]) {
	var shared []*job[K, V]
	for _, j := range jobs {
		// NaN could never be found again. A key with an invalidation still owed
		// would find the very value that was to go.
		if key := j.Key(); key != j.Key() || c.breaker.isOpen() || c.backlog.covers(j.name) {
			claims = append(claims, claim[K, V]{job: j})
		} else {
			shared = append(shared, j)
		}
	}
	if len(shared) == 0 {
		return claims
	}
	answered, err := consult(c, shared, false, func() []claim[K, V] { return c.claim(shared) }, c.abandon)
	if err != nil {
		c.breaker.troubled()
		answered = unclaimed(shared)
	}
	return append(claims, answered...)
}

func unclaimed[K comparable, V any](jobs []*job[K, V]) []claim[K, V] {
	claims := make([]claim[K, V], len(jobs))
	for i, j := range jobs {
		claims[i].job = j
	}
	return claims
}

// claim reads the keys of jobs, and tries to lease those that need loading.
// It does both in one turn, so that a lease does not age in the queue.
func (c *Cache[K, V]) claim(jobs []*job[K, V]) []claim[K, V] {
	claims := unclaimed(jobs)
	if !c.takeTurn(c.breaker.misses) {
		return claims
	}
	defer c.breaker.misses.endTurn()
	names := make([]string, len(jobs))
	for i, j := range jobs {
		names[i] = j.name
	}
	var view keyspace.View
	if !c.try(func(ctx context.Context) (err error) {
		view, err = c.space.Prepare(ctx, c.ns, names)
		return err
	}) {
		return claims
	}

	var bidders []*claim[K, V]
	var bids []store.Write
	for i := range claims {
		if cl, slot := &claims[i], &view.Slots[i]; c.judge(cl, slot) && !cl.ended() {
			bid := c.bid(&view.Head, slot)
			cl.lease = &lease{keyspace.Written(bid), &view.Head}
			bidders, bids = append(bidders, cl), append(bids, bid)
		}
	}
	var won []bool
	if len(bids) == 0 {
		return claims
	}
	sure := c.try(func(ctx context.Context) (err error) {
		won, err = c.space.Write(ctx, bids...)
		return err
	})
	for i, cl := range bidders {
		if won != nil && won[i] {
			continue
		}
		if won != nil && !sure {
			c.abandon([]claim[K, V]{*cl}) // it may have been won all the same
		}
		cl.lease, cl.busy = nil, sure
	}
	return claims
}

// judge fills in cl from its slot, and reports whether the key is free to be leased.
func (c *Cache[K, V]) judge(cl *claim[K, V], slot *keyspace.Slot) (free bool) {
	now := c.space.Now()
	if !slot.Fresh(now) && (slot.Kind != keyspace.Value || now >= slot.Expires.Add(c.opts.StaleIfError)) {
		slot.Discard()
	}
	value, _ := c.coder.Open(c.space, slot)
	if slot.Kind != keyspace.Empty {
		it := c.newItem(slot.Key, &slot.Record, value)
		if slot.Fresh(now) {
			cl.found = &it
			return false
		}
		cl.old = &it
	}
	if cl.busy = slot.Leased(now); cl.busy {
		cl.busyTo = slot.LeaseEnd
	}
	return !cl.busy
}

// vetFallback drops a job's expired local copy if the store knows better. On a
// store with no messages, a value that has gone may have been invalidated.
func (c *Cache[K, V]) vetFallback(cl claim[K, V]) {
	mine, ok := cl.Previous()
	if ok && (cl.old == nil && c.broadcaster == nil || cl.old != nil && cl.old.written != mine.written) {
		c.dropExpired(cl.Key())
	}
}

// await waits for news of the leases that other jobs hold, and returns the jobs
// that should look again.
//
// A lease from before the store's last trouble may be a ghost: a write that landed
// after its sender had given up. A caller that is short of time need not wait it out.
func (c *Cache[K, V]) await(busy []claim[K, V], pause time.Duration, began time.Time) (jobs []*job[K, V]) {
	if len(busy) == 0 {
		return nil
	}
	var haunted []*job[K, V]
	now := c.space.Now()
	for _, cl := range busy {
		jobs = append(jobs, cl.job)
		if cl.busyTo == 0 {
			continue
		}
		pause = min(pause, max(cl.busyTo.Since(now), firstPause))
		if c.breaker.troubledSince(cl.busyTo - keyspace.Time(c.opts.Lease)) {
			haunted = append(haunted, cl.job)
		}
	}
	cut, done := stallOn(haunted, began, false)
	timer := time.NewTimer(pause)
	select {
	case <-timer.C:
	case <-busy[0].signal:
	case <-cut.Done():
	case <-c.life.Done():
	}
	timer.Stop()
	if cut.Err() == nil {
		haunted = nil
	}
	done()
	c.startLoads(unclaimed(haunted))
	return slices.DeleteFunc(jobs, func(j *job[K, V]) bool { return j.ended() || slices.Contains(haunted, j) })
}
