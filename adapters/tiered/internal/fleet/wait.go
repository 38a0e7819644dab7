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

// A storeWait is a wait of some jobs for the store, which a caller may cut short.
// It does not change once it has begun.
type storeWait struct {
	began  time.Time
	loaded bool // the value is at hand, so cutting the wait short costs no second load
	cut    context.CancelFunc
}

const (
	// healthyDelay is one that a healthy store has now and then, from a new connection
	// or a busy machine. A cut takes everybody who shares the job out of the fleet's
	// one load, so no caller may make it on less evidence, however little time it has.
	healthyDelay = 25 * time.Millisecond

	// minPatience lets even a server that has been silent show that it is back.
	minPatience = 5 * time.Millisecond
)

// beginWait puts jobs in the wait w, until end is called. The context that it returns
// ends with ctx, or when a caller cuts the wait short.
func beginWait(ctx context.Context, jobs []*job, w storeWait) (_ context.Context, end func()) {
	ctx, w.cut = context.WithCancel(ctx)
	for _, j := range jobs {
		j.wait.Store(&w)
	}
	return ctx, func() {
		for _, j := range jobs {
			j.wait.CompareAndSwap(&w, nil)
		}
		w.cut()
	}
}

// Hasten is for a caller that waits for the misses of some store keys. Until stop is
// called, it cuts short any wait for the store that has taken a quarter of the time that ctx
// had. It checks twice in that time. It does nothing if ctx has no deadline.
func (f *Fleet) Hasten(ctx context.Context, names iter.Seq[string]) (stop func()) {
	deadline, ok := ctx.Deadline()
	if !ok {
		return func() {}
	}
	share := max(time.Until(deadline)/4, minPatience)
	var stopped atomic.Bool
	var timer atomic.Pointer[time.Timer]
	var check func()
	checkLater := func() {
		timer.Store(time.AfterFunc(max(min(share/2, time.Until(deadline)/3), time.Millisecond), check))
	}
	check = func() {
		if stopped.Load() || ctx.Err() != nil {
			return
		}
		headSilence := f.space.ServerOf(f.ns.Head()).Silence()
		for name := range names {
			for _, j := range f.jobs.at(name) {
				patience := share
				if max(headSilence, f.space.ServerOf(name).Silence()) < healthyDelay {
					patience = max(share, healthyDelay)
				}
				j.wait.Load().cutAfter(patience, deadline)
			}
		}
		checkLater()
	}
	checkLater()
	return func() {
		stopped.Store(true)
		timer.Load().Stop()
	}
}

// cutAfter cuts w short if it has lasted too long for a caller. w may be nil.
func (w *storeWait) cutAfter(patience time.Duration, deadline time.Time) {
	if w == nil {
		return
	}
	if w.loaded {
		patience = min(patience, time.Until(deadline)/2)
	}
	if time.Since(w.began) >= patience {
		w.cut()
	}
}
