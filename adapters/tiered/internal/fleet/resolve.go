package fleet

import (
	"context"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// A job that waits for another process asks the store again after a pause that
// doubles. Where a message announces the end of a load, that is only a safety net.
const (
	firstPause          = time.Millisecond
	longestPause        = 50 * time.Millisecond
	longestPauseHearing = 500 * time.Millisecond

	// requestDoneAfter is how long a job waits before it requests that message of the holder.
	requestDoneAfter = 10 * time.Millisecond
)

// A Miss is a key that the local cache needs a value for.
type Miss[V any] struct {
	Context context.Context // has the caller's values, and ends when the local load does
	Name    string          // the store key
	Private bool            // the key could never be found again, so the store is not asked

	// Decode returns the value in a payload, and the tags that this process gives it.
	Decode func(payload []byte) (V, []keyspace.Tag, error)

	// Accept says whether a fresh entry from the store will do. Nil accepts any.
	Accept func(*Entry[V]) bool

	// NeedsLease changes what happens once the miss has waited long enough for others.
	// It takes the lease from its holder, where another miss would load without one.
	NeedsLease bool

	// Revoke keeps the miss's result out of the local cache, and later callers from sharing it.
	Revoke func()
}

// An Entry is a record from the store, with its value if it has one.
type Entry[V any] struct {
	keyspace.Record
	Value V
}

// A Reply is what the store had to say about one miss. At most one of Found, Waiting and
// Lease is set. Unless it is Found or Waiting, the caller must load the key, and Finish the
// Lease if there is one.
type Reply[V any] struct {
	Index   int       // of the miss
	Known   bool      // the store could be read
	Found   *Entry[V] // a result that will do
	Waiting bool      // another job, here or elsewhere, has the lease; a later reply follows
	Lease   *Lease

	Old    *Entry[V] // a value that was not accepted, or has expired but is within StaleIfError
	Behind bool      // the store's entry is older than a result that this process could not store

	job      *job
	miss     *Miss[V]
	blocking keyspace.Record // the lease that it waits for; empty if that has only just beaten ours
}

// Resolve takes a batch of misses through the store. It does not block. From another
// goroutine it calls step with their replies, again and again while any is Waiting.
// step must not wait for a load.
//
// step gets each lease before the batch waits for anybody else's. So two batches that
// overlap cannot deadlock.
func Resolve[V any](f *Fleet, misses []Miss[V], step func([]Reply[V])) {
	if len(misses) == 0 {
		return
	}
	wake := make(chan struct{}, 1)
	replies := make([]Reply[V], len(misses))
	for i := range misses {
		m := &misses[i]
		j := &job{ctx: m.Context, name: m.Name, revoke: m.Revoke, wake: wake}
		f.jobs.add(j)
		replies[i] = Reply[V]{Index: i, miss: m, job: j}
	}
	f.spawn(func() {
		began := time.Now()
		for pause := firstPause; len(replies) > 0; pause *= 2 {
			replies = ask(context.Background(), f, replies)
			for i := range replies {
				r := &replies[i]
				if r.Waiting && r.job.noteBlocked(r.blocking.Token) {
					pause = firstPause
					r.Waiting = !r.job.waitedEnough() || r.miss.NeedsLease
				}
			}
			deliver(f, replies, step)

			waiting := slices.DeleteFunc(replies, func(r Reply[V]) bool { return !r.Waiting })
			pause = min(pause, f.longestPause())
			var cutShort []Reply[V]
			replies, cutShort = awaitHolders(f, waiting, pause, began)
			deliver(f, cutShort, step)
		}
	})
}

// AskAgain returns new replies in place of some that left the load to this process, in the
// same order. It gives up their leases, if they are still held, and blocks to ask the store
// once. No later reply follows one that is Waiting.
func AskAgain[V any](f *Fleet, replies []Reply[V]) []Reply[V] {
	again := blank(replies)
	for i, r := range replies {
		r.Lease.GiveUp()
		r.job.blocked = blockedBy{}
		again[i].Index = i
	}
	again = ask(context.Background(), f, again)
	slices.SortFunc(again, func(a, b Reply[V]) int { return a.Index - b.Index })
	for i := range again {
		again[i].Index = replies[i].Index
		again[i].Lease.startRenewing()
	}
	return again
}

func (f *Fleet) longestPause() time.Duration {
	if f.Hearing() {
		return longestPauseHearing
	}
	return longestPause
}

// deliver starts to renew the leases of replies, and hands them to step.
func deliver[V any](f *Fleet, replies []Reply[V], step func([]Reply[V])) {
	if len(replies) == 0 {
		return
	}
	for _, r := range replies {
		r.Lease.startRenewing()
	}
	count(f, slices.DeleteFunc(slices.Clone(replies), func(r Reply[V]) bool { return r.Waiting }))
	step(replies)
}

// count records replies in the statistics.
func count[V any](f *Fleet, replies []Reply[V]) {
	var hits, misses int
	for _, r := range replies {
		if r.Found != nil {
			hits++
		} else if r.Known {
			misses++
		}
	}
	f.space.Count(hits, misses, len(replies)-hits-misses)
}

// blank returns replies as they are when the store has said nothing.
func blank[V any](replies []Reply[V]) []Reply[V] {
	blanks := make([]Reply[V], len(replies))
	for i, r := range replies {
		blanks[i] = Reply[V]{Index: r.Index, job: r.job, miss: r.miss}
	}
	return blanks
}

// awaitHolders waits for news of the leases that other jobs hold, for at most pause. It returns
// the replies that should ask again, and those that should now load without a lease.
//
// A lease from before a server's last trouble is doubtful. It may be a write that landed after
// its sender had given up, so that nobody is loading. A caller that is short of time can cut
// the wait for it short.
func awaitHolders[V any](f *Fleet, waiting []Reply[V], pause time.Duration, began time.Time) (again, cutShort []Reply[V]) {
	if len(waiting) == 0 {
		return nil, nil
	}
	var doubtful []*job
	var toRequest []string
	now := f.Now()
	for _, r := range waiting {
		j, end := r.job, r.blocking.LeaseEnd
		if end == 0 {
			continue
		}
		pause = min(pause, max(end.Since(now), firstPause))
		renewed := time.Unix(0, int64(end)).Add(-f.opts.Lease)
		if f.space.ServerOf(j.name).TroubledSince(renewed) {
			doubtful = append(doubtful, j)
		}
		if time.Since(j.blocked.since) >= requestDoneAfter && f.Hearing() && !j.doneRequested.Swap(true) {
			toRequest = append(toRequest, j.name)
		}
	}
	first := waiting[0].job
	f.requestDone(first.ctx, toRequest)

	cut, endWait := beginWait(context.Background(), doubtful, storeWait{began: began})
	defer endWait()
	timer := time.NewTimer(pause)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-first.wake:
	case <-cut.Done():
	case <-f.life.Done():
	}
	for _, r := range waiting {
		switch {
		case r.job.ctx.Err() != nil || f.life.Err() != nil: // nobody needs a reply
		case cut.Err() != nil && r.job.wait.Load() != nil:
			cutShort = append(cutShort, r)
		default:
			again = append(again, r)
		}
	}
	return again, blank(cutShort)
}
