package evidence

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// A request is one call for a new key. Its times count from the start of its episode.
type request struct {
	value   *parcel
	arrives time.Duration
	takes   time.Duration // at the origin, apart from any pause
}

// An episode is a stretch of traffic, during which the origin may pause once.
type episode struct {
	requests           []request // in order of arrival
	pauseAt, pauseEnds time.Duration
}

// finish returns when the origin finishes r, if it starts at the given time.
func (e *episode) finish(r request, starts time.Duration) time.Duration {
	if starts >= e.pauseEnds || starts+r.takes <= e.pauseAt {
		return starts + r.takes
	}
	return starts + r.takes + e.pauseEnds - max(starts, e.pauseAt)
}

// inPlainQueue returns the longest that a request would take if all were served in
// order, so many at a time, and none was refused.
func (e *episode) inPlainQueue(atOnce int) (longest time.Duration) {
	free := make([]time.Duration, atOnce) // when each place at the origin is next free
	for _, r := range e.requests {
		first := slices.Index(free, slices.Min(free))
		free[first] = e.finish(r, max(free[first], r.arrives))
		longest = max(longest, free[first]-r.arrives)
	}
	return longest
}

// traffic draws and plays episodes on one cache.
type traffic struct {
	*ledger
	usual time.Duration // the mean time of a load
	keys  int
}

// steady returns n requests that offer so many times what the origin can serve. Loads
// take a time that is spread around mean.
func (tr *traffic) steady(n int, offered float64, mean time.Duration) *episode {
	e := &episode{}
	gap := float64(mean) / float64(tr.opts.MaxLoads) / offered
	spread := oneOf(tr.rng, 0, 0.2, 0.9)
	for i := range n {
		takes := float64(mean) * (1 + spread*(2*tr.rng.Float64()-1))
		e.requests = append(e.requests, request{tr.ordinary(tr.keys), time.Duration(float64(i) * gap), time.Duration(takes)})
		tr.keys++
	}
	return e
}

// servable returns an episode that the origin can plainly serve: the queue has a place
// for every request, and a plain one would use at most a quarter of the time allowed.
func (tr *traffic) servable() *episode {
	for {
		n := 1 + tr.rng.IntN(min(tr.opts.MaxQueued, 600))
		e := tr.steady(n, oneOf(tr.rng, 0.5, 0.9, 3, 1e9), tr.usual)
		if tr.rng.IntN(4) > 0 {
			e.pauseAt = oneOf(tr.rng, 0, tr.usual, oneOf(tr.rng, e.requests...).arrives)
			e.pauseEnds = e.pauseAt + tr.opts.LoadTimeout/oneOf[time.Duration](tr.rng, 6, 20, 60, 300)
		}
		if e.inPlainQueue(tr.opts.MaxLoads) <= tr.opts.LoadTimeout/4 {
			return e
		}
	}
}

// play makes e's calls, and returns their errors.
func (tr *traffic) play(e *episode) []error {
	var failures kit.Log[error]
	var callers sync.WaitGroup
	began := time.Now()
	for _, r := range e.requests {
		time.Sleep(r.arrives - time.Since(began))
		ctx := tr.from(func(ctx context.Context, _ int) (*parcel, error) {
			now := time.Since(began)
			done := time.Now().Add(e.finish(r, now) - now)
			if deadline, _ := ctx.Deadline(); !done.Before(deadline) {
				<-ctx.Done()
				return nil, ctx.Err()
			}
			time.Sleep(time.Until(done))
			return tr.enter(r.value), nil
		})
		callers.Go(func() {
			if _, err := tr.cache.Get(ctx, r.value.key); err != nil {
				failures.Add(err)
			}
		})
	}
	callers.Wait()
	tr.balance("an episode")
	tr.takeDepartures()
	return failures.Items()
}

// mustServe plays e, and ends the trial if any call fails.
func (tr *traffic) mustServe(e *episode, after string) {
	tr.Helper()
	if failures := tr.play(e); len(failures) > 0 {
		tr.Fatalf("after %s, %d of %d calls failed, the first with %q; a plain queue serves each within %v of the %v allowed. "+
			"They arrive over %v, %d load at once, a load takes about %v, and the origin pauses from %v to %v",
			after, len(failures), len(e.requests), failures[0], e.inPlainQueue(tr.opts.MaxLoads), tr.opts.LoadTimeout,
			e.requests[len(e.requests)-1].arrives, tr.opts.MaxLoads, tr.usual, e.pauseAt, e.pauseEnds)
	}
}

// No call is refused that the origin could plainly have served: not for a burst, nor
// for one pause, nor for an overload or a slow spell that is over.
func TestModelOfRefusals(t *testing.T) {
	eachLedger(t, 1000, func(l *ledger) {
		l.opts.MaxLoads = oneOf(l.rng, 1, 2, 4, 16, 64)
		l.opts.MaxQueued = oneOf(l.rng, 50, 1000, 1000)
		l.opts.LoadTimeout = oneOf(l.rng, 2*time.Second, 10*time.Second, time.Minute)
		l.open()
		tr := &traffic{ledger: l, usual: l.opts.LoadTimeout / oneOf[time.Duration](l.rng, 200, 2000, 6000)}
		calm := 100 + 4*l.opts.MaxLoads // enough loads to show that the origin is well

		after := "no other calls"
		for range 4 {
			tr.mustServe(tr.servable(), after)
			after = "an episode that was served"
			switch l.rng.IntN(4) {
			case 0:
				slowdown := oneOf[time.Duration](l.rng, 1, 30, 300)
				failures := tr.play(tr.steady(300, 10, slowdown*tr.usual))
				after = fmt.Sprintf("an overload in which loads took %d times as long and %d failed", slowdown, len(failures))
			case 1:
				kit.Is(l.T, l.cache.Resize(l.drawCapacity()), nil)
			}
			tr.mustServe(tr.steady(calm, 0.4, tr.usual), after)
			after += ", and a calm"
		}
	})
}
