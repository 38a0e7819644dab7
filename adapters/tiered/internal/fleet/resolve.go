package fleet

import (
	"context"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// A job that waits for another process looks at the store again after a pause that
// doubles. Where a message announces the end of a load, that is only a safety net.
const (
	firstPause           = time.Millisecond
	longestPause         = 50 * time.Millisecond
	longestPauseMessages = 500 * time.Millisecond

	// askAfter is how long a job waits before it asks the holder for that message.
	askAfter = 10 * time.Millisecond
)

// A Miss is a key that the local cache needs a value for.
type Miss[V any] struct {
	Context context.Context // has the caller's values, and ends when the miss has been answered
	Name    string          // the store key
	Private bool            // the key could never be found again, so the store is not asked

	// Decode returns the value in a payload, and the tags that this process gives it.
	Decode func(payload []byte) (V, []keyspace.Tag, error)

	// Accept says whether a fresh copy from the store will do. Nil accepts any.
	Accept func(*Copy[V]) bool

	// Insist takes the lease from its holder, where others would load without one.
	Insist bool

	// Revoke keeps the miss's result out of the local cache, and later callers from sharing it.
	Revoke func()
}

// A Copy is a record from the store, with its value if it has one.
type Copy[V any] struct {
	keyspace.Record
	Value V
}

// A Claim is what the store had to say about one miss. If it is neither Found nor
// Waiting, the caller must load the key, and Finish the Lease if there is one.
type Claim[V any] struct {
	Index   int      // of the miss
	Known   bool     // the store answered
	Found   *Copy[V] // an answer
	Old     *Copy[V] // a value that was not accepted, or has expired but is within StaleIfError
	Behind  bool     // the store has something older than this process has answered with
	Waiting bool     // another job, here or elsewhere, has the lease; a later claim follows
	Lease   *Lease

	*job
	miss  *Miss[V]
	slot  int
	rival keyspace.Record // the lease in the way; empty if it has only just beaten ours
}

// Resolve takes a batch of misses through the store. It does not block. From another
// goroutine it calls step with their claims, again and again while any is Waiting.
// step must not wait for a load.
func Resolve[V any](f *Fleet, misses []Miss[V], step func([]Claim[V])) {
	if len(misses) == 0 {
		return
	}
	signal := make(chan struct{}, 1)
	claims := make([]Claim[V], len(misses))
	for i := range misses {
		m := &misses[i]
		claims[i] = Claim[V]{Index: i, miss: m, job: &job{ctx: m.Context, name: m.Name, revoke: m.Revoke, signal: signal}}
		f.jobs.add(claims[i].job)
	}
	f.spawn(func() {
		began := time.Now()
		for pause := firstPause; len(claims) > 0; pause *= 2 {
			claims = ask(context.Background(), f, claims)
			for i := range claims {
				if cl := &claims[i]; cl.Waiting && cl.meet(cl.rival.Token) {
					pause, cl.Waiting = firstPause, !cl.waitedEnough() || cl.miss.Insist
				}
			}
			// Leases are never held while waiting for others', so batches cannot deadlock.
			deliver(f, claims, step)
			pause = min(pause, f.longestPause())
			var impatient []Claim[V]
			claims, impatient = await(f, slices.DeleteFunc(claims, func(cl Claim[V]) bool { return !cl.Waiting }), pause, began)
			deliver(f, impatient, step)
		}
	})
}

// AskAgain returns new claims in place of some that left the load to this process, in the
// same order. It gives up their leases, if they are still held, and blocks for one look at the
// store. No later claim follows one that is Waiting.
func AskAgain[V any](f *Fleet, claims []Claim[V]) []Claim[V] {
	again := blank(claims)
	for i, cl := range claims {
		cl.Lease.GiveUp()
		cl.rivals, cl.lostBids = 0, 0
		again[i].Index = i
	}
	again = ask(context.Background(), f, again)
	slices.SortFunc(again, func(a, b Claim[V]) int { return a.Index - b.Index })
	for _, cl := range again {
		cl.Lease.hold()
	}
	return again
}

func (f *Fleet) longestPause() time.Duration {
	if f.Hearing() {
		return longestPauseMessages
	}
	return longestPause
}

// deliver starts to renew the leases of claims, and hands them to step.
func deliver[V any](f *Fleet, claims []Claim[V], step func([]Claim[V])) {
	for _, cl := range claims {
		cl.Lease.hold()
	}
	if len(claims) > 0 {
		count(f, slices.DeleteFunc(slices.Clone(claims), func(cl Claim[V]) bool { return cl.Waiting }))
		step(claims)
	}
}

// count records in the statistics how the store answered.
func count[V any](f *Fleet, claims []Claim[V]) {
	var hits, misses int
	for _, cl := range claims {
		if cl.Found != nil {
			hits++
		} else if cl.Known {
			misses++
		}
	}
	f.space.Count(hits, misses, len(claims)-hits-misses)
}

// blank returns claims as they are when the store has said nothing.
func blank[V any](claims []Claim[V]) []Claim[V] {
	blanks := make([]Claim[V], len(claims))
	for i, cl := range claims {
		blanks[i] = Claim[V]{Index: cl.Index, job: cl.job, miss: cl.miss}
	}
	return blanks
}

// await waits for news of the leases that other jobs hold. It returns the claims that
// should look again, and those that should now load without a lease.
//
// A lease from before a server's last trouble may be a ghost: a write that landed
// after its sender had given up. A caller that is short of time need not wait it out.
func await[V any](f *Fleet, waiting []Claim[V], pause time.Duration, began time.Time) (again, impatient []Claim[V]) {
	if len(waiting) == 0 {
		return nil, nil
	}
	var haunted []*job
	var unasked []string
	now := f.Now()
	for _, cl := range waiting {
		end := cl.rival.LeaseEnd
		if end == 0 {
			continue
		}
		pause = min(pause, max(end.Since(now), firstPause))
		if f.space.ServerOf(cl.name).TroubledSince(time.Unix(0, int64(end)).Add(-f.opts.Lease)) {
			haunted = append(haunted, cl.job)
		}
		if time.Since(cl.rivalSince) >= askAfter && f.Hearing() && !cl.asked.Swap(true) {
			unasked = append(unasked, cl.name)
		}
	}
	f.askHolders(waiting[0].ctx, unasked)

	cut, done := stallOn(context.Background(), haunted, began, false)
	timer := time.NewTimer(pause)
	select {
	case <-timer.C:
	case <-waiting[0].signal:
	case <-cut.Done():
	case <-f.life.Done():
	}
	timer.Stop()
	for _, cl := range waiting {
		switch {
		case cl.ctx.Err() != nil || f.life.Err() != nil:
		case cut.Err() != nil && cl.stall.Load() != nil:
			impatient = append(impatient, cl)
		default:
			again = append(again, cl)
		}
	}
	done()
	return again, blank(impatient)
}
