package engine

import (
	"context"
	"sync"

	"github.com/cortado-cache/cortado/internal/entry"
)

// Outwait blocks until k's load, if it has one, is over or ctx ends. It is for a caller
// that will not look at the result.
func (k *Lookup) Outwait(ctx context.Context) {
	if k.load == nil {
		return
	}
	k.load.deaf.Add(1)
	if !k.waitForLoad(ctx) {
		k.load.deaf.Add(-1)
	}
}

// waitForLoad reports whether k's load has its result before ctx ends.
//
// Yielding first would let a quick load end with no channel made, and save a fifth of a
// miss. But where other goroutines keep the processors busy, each miss would wait for them.
func (k *Lookup) waitForLoad(ctx context.Context) bool {
	c := k.load.ctx
	if c.Ended() {
		return true
	}
	c.blocked.Add(1)
	if c.left.Load() > 0 { // this caller may have left before, and come back
		k.wait.SetGivenUp(false)
		c.changed()
	}
	select {
	case <-c.Done():
		return true
	case <-ctx.Done():
	}
	if k.load.isDecided() { // only a hook is holding the result back
		return true
	}
	k.wait.SetGivenUp(true)
	c.left.Add(1)
	c.blocked.Add(-1)
	c.changed()
	return false
}

// A Promise is a future.Promise without its type.
type Promise struct {
	Future any // a *future.Future
	Settle func(value *entry.Header, err error)
}

// sharedFuture is a load as a future, for the callers who ask for one.
//
// Such a caller cannot be seen to leave, so it counts as waiting until its context
// ends. Callers with one context count as one, or a million of them would add up.
type sharedFuture struct {
	Promise

	mu       sync.Mutex                      // guards contexts
	contexts map[<-chan struct{}]func() bool // by its Done channel, how to stop watching each
}

// Future returns k's result as a future, which it makes with newPromise. For a load it is
// the one that all its callers share, and interrupting it ends the load.
func (k *Lookup) Future(ctx context.Context, newPromise func(onInterrupt func(cause error)) Promise) any {
	l := k.load
	if l == nil {
		answer, err := k.Await(ctx) // it does not block
		p := newPromise(nil)
		p.Settle(answer.Value, err)
		return p.Future
	}
	if l.shared.Load() == nil {
		p := newPromise(func(cause error) { l.fail(cause, interrupted) })
		l.shared.CompareAndSwap(nil, &sharedFuture{Promise: p})
	}
	f := l.shared.Load()
	if ctx.Done() != nil {
		f.countUntilOver(ctx, l.ctx)
	}
	if l.ctx.Ended() { // wake may have come too early to see f
		f.Settle(l.value, l.err)
	}
	return f.Future
}

// countUntilOver sees that a caller stops counting as a waiter of load when its ctx ends.
func (f *sharedFuture) countUntilOver(ctx context.Context, load *Context) {
	leave := func() {
		load.left.Add(1)
		load.changed()
	}
	done := ctx.Done()
	f.mu.Lock()
	_, counted := f.contexts[done]
	if !counted && !load.Ended() {
		if f.contexts == nil {
			f.contexts = make(map[<-chan struct{}]func() bool)
		}
		f.contexts[done] = context.AfterFunc(ctx, func() {
			f.mu.Lock()
			delete(f.contexts, done)
			f.mu.Unlock()
			leave()
		})
	}
	f.mu.Unlock()
	if counted {
		leave()
	}
}

// settle gives f its result, and lets go of the callers' contexts.
func (f *sharedFuture) settle(value *entry.Header, err error) {
	f.mu.Lock()
	contexts := f.contexts
	f.contexts = nil
	f.mu.Unlock()
	for _, stop := range contexts {
		stop()
	}
	f.Settle(value, err)
}

// wake ends the load's context, which wakes its waiters. The load must be decided.
// It may be called more than once.
func (l *Load) wake() {
	l.ctx.end(l.err)
	l.leaveBatch()
	if f := l.shared.Load(); f != nil {
		f.settle(l.value, l.err)
	}
}
