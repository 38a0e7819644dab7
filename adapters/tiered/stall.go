package tiered

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/guard"
)

// A job is shared by callers with different deadlines, and its context has none of
// them. So the job says when it is waiting for the store, and each caller watches
// that against its own deadline. Giving the job the first caller's deadline would
// not help a hurried caller who joins a patient one.

// A stall is a wait of some jobs for the store, which a caller may cut short.
type stall struct {
	began time.Time
	cut   context.CancelFunc

	// loaded means that the value is at hand, and that cutting costs no second load.
	loaded bool
}

const (
	// hiccup is a delay that a healthy store has now and then, from a new connection
	// or a busy machine. A cut takes everybody who shares the job out of the fleet's
	// one load, so no caller may make it on less evidence, however little time it has.
	hiccup = 25 * time.Millisecond

	// minPatience lets even a store that has been silent show that it is back.
	minPatience = 5 * time.Millisecond
)

var errCut = errors.New("tiered: a caller could not wait for the store")

// stallOn marks jobs as waiting. The context ends if a caller cuts the wait, and
// the function ends the wait.
func stallOn[K comparable, V any](jobs []*job[K, V], began time.Time, loaded bool) (context.Context, func()) {
	ctx, cut := context.WithCancel(context.Background())
	s := &stall{began, cut, loaded}
	for _, j := range jobs {
		j.stall.Store(s)
	}
	return ctx, func() {
		for _, j := range jobs {
			j.stall.Store(nil)
		}
		cut()
	}
}

// consult runs talk, a conversation with the store, and waits for it on behalf of
// jobs. If a caller cuts the wait, it returns errCut and talk goes on, so that the
// breaker learns how the store really fares; late then gets the result.
func consult[T any, K comparable, V any](c *Cache[K, V], jobs []*job[K, V], loaded bool, talk func() T, late func(T)) (T, error) {
	ctx, done := stallOn(jobs, time.Now(), loaded)
	defer done()
	var p future.Promise[T]
	c.spawn(func() { guard.Run(func() { p.Resolve(talk()) }, func(err error) { p.Reject(err) }) })
	result, err := p.Future().Await(ctx)
	if errors.Is(err, context.Canceled) {
		p.Future().OnDone(func(result T, _ error) { late(result) })
		return result, errCut
	}
	if err != nil {
		c.report(err)
	}
	return result, err
}

// hasten watches the jobs of keys until stop is called, and cuts a stall that has
// taken a quarter of the time that ctx had. It looks twice in that time.
func (c *Cache[K, V]) hasten(ctx context.Context, keys []K) (stop func()) {
	deadline, ok := ctx.Deadline()
	if !ok || len(keys) == 0 {
		return func() {}
	}
	share := max(time.Until(deadline)/4, minPatience)
	var stopped atomic.Bool
	var timer atomic.Pointer[time.Timer]
	var look func()
	again := func() {
		timer.Store(time.AfterFunc(max(min(share/2, time.Until(deadline)/3), time.Millisecond), look))
	}
	look = func() {
		if stopped.Load() || ctx.Err() != nil {
			return
		}
		patience := share
		if c.breaker.silence() < hiccup {
			patience = max(share, hiccup)
		}
		for _, key := range keys {
			name, _ := c.storeKey(key)
			for _, j := range c.jobs.at(name) {
				j.stall.Load().cutAfter(patience, deadline)
			}
		}
		again()
	}
	again()
	return func() {
		stopped.Store(true)
		timer.Load().Stop()
	}
}

// cutAfter cuts s, which may be nil, if it has lasted too long for a caller.
func (s *stall) cutAfter(patience time.Duration, deadline time.Time) {
	if s == nil {
		return
	}
	if s.loaded {
		patience = min(patience, time.Until(deadline)/2)
	}
	if time.Since(s.began) >= patience {
		s.cut()
	}
}
