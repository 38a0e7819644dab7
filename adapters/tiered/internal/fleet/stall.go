package fleet

import (
	"context"
	"iter"
	"sync/atomic"
	"time"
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

	// minPatience lets even a server that has been silent show that it is back.
	minPatience = 5 * time.Millisecond
)

// stallOn marks jobs as waiting. The context ends with ctx or if a caller cuts the wait,
// and the function ends the wait.
func stallOn(ctx context.Context, jobs []*job, began time.Time, loaded bool) (context.Context, func()) {
	ctx, cut := context.WithCancel(ctx)
	s := &stall{began, cut, loaded}
	for _, j := range jobs {
		j.stall.Store(s)
	}
	return ctx, func() {
		for _, j := range jobs {
			j.stall.CompareAndSwap(s, nil)
		}
		cut()
	}
}

// Hasten is for a caller that waits for the misses of some store keys. Until stop is
// called, it cuts any wait for the store that has taken a quarter of the time that ctx
// had. It looks twice in that time. It does nothing if ctx has no deadline.
func (f *Fleet) Hasten(ctx context.Context, names iter.Seq[string]) (stop func()) {
	deadline, ok := ctx.Deadline()
	if !ok {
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
		headSilence := f.space.ServerOf(f.ns.Head()).Silence()
		for name := range names {
			for _, j := range f.jobs.at(name) {
				patience := share
				if max(headSilence, f.space.ServerOf(name).Silence()) < hiccup {
					patience = max(share, hiccup)
				}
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
