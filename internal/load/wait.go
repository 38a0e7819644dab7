package load

import (
	"context"
	"sync"

	"github.com/cortado-cache/cortado/future"
)

// Await blocks until the waiters of k's load are woken or ctx ends.
func (k *Lookup[K, V]) Await(ctx context.Context) (value V, err error) {
	if !k.wait(ctx) {
		return value, ctx.Err()
	}
	return k.Load.value, k.Load.err
}

// Outwait is Await for a caller that will not look at the result.
func (k *Lookup[K, V]) Outwait(ctx context.Context) {
	if k.Load.ctx.deaf.Add(1); !k.wait(ctx) {
		k.Load.ctx.deaf.Add(-1)
	}
}

// wait reports whether k's load has its result before ctx ends.
func (k *Lookup[K, V]) wait(ctx context.Context) bool {
	c := k.Load.ctx
	if c.Ended() {
		return true
	}
	if c.blocked.Add(1); c.left.Load() > 0 { // this caller may have left before, and come back
		k.Wait.SetGivenUp(false)
		c.changed()
	}
	select {
	case <-c.Done():
	case <-ctx.Done():
		if k.Load.state.Load() != decided { // or else only a hook is holding the result back
			k.Wait.SetGivenUp(true)
			c.left.Add(1)
			c.count(&c.blocked, -1)
			return false
		}
	}
	return true
}

// sharedFuture is a load as a future, for the callers who ask for one.
type sharedFuture[V any] struct {
	future.Promise[V]

	// Such a caller cannot be seen to leave, so it counts as waiting until its context
	// ends. Callers with one context count as one, or a million of them would add up.
	mu       sync.Mutex
	contexts map[<-chan struct{}]bool // by their Done channels; guarded by mu
}

// Future returns the future that all of the load's callers share. Interrupting it
// ends the load. It is for a caller that has joined the load.
func (l *Load[K, V]) Future(ctx context.Context) *future.Future[V] {
	if l.shared.Load() == nil {
		p := new(sharedFuture[V])
		p.OnInterrupt(func(cause error) { End(Outcome[K, V]{Load: l, Err: cause, Kind: Interrupted}) })
		l.shared.CompareAndSwap(nil, p)
	}
	p, c := l.shared.Load(), l.ctx
	if c.Ended() { // wake may have come too early to see p
		p.Settle(l.value, l.err)
		return p.Future()
	}
	if done := ctx.Done(); done == nil {
		return p.Future()
	} else if !p.watch(done) {
		c.count(&c.left, 1)
		return p.Future()
	}
	p.Future().Detach(ctx).OnDone(func(V, error) {
		if !c.Ended() {
			p.unwatch(ctx.Done())
			c.count(&c.left, 1)
		}
	})
	return p.Future()
}

// watch notes a caller's context, and reports whether it is new.
func (p *sharedFuture[V]) watch(done <-chan struct{}) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.contexts[done] {
		return false
	}
	if p.contexts == nil {
		p.contexts = make(map[<-chan struct{}]bool)
	}
	p.contexts[done] = true
	return true
}

func (p *sharedFuture[V]) unwatch(done <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.contexts, done)
}

// wake ends the load's context, which wakes its waiters. The load must be decided.
func (l *Load[K, V]) wake() {
	if !l.ctx.Ended() {
		l.ctx.end(l.err)
	}
	if p := l.shared.Load(); p != nil {
		p.Settle(l.value, l.err)
	}
}
