package load

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/internal/waits"
)

// Context is a load's context. It has the first caller's values, and ends when the
// load does. context.WithTimeout would do that with a timer and several allocations
// for each load, on the real clock only.
//
// A loaded value may keep its context for good. So this has no pointer to the load,
// to any value, or to the cache.
type Context[K comparable] struct {
	values   context.Context
	clock    *timing.Clock // one for each cache, so it also says which this is
	deadline int64
	key      K
	ended    atomic.Pointer[signal]     // made when something waits, or else set by end
	node     atomic.Pointer[waits.Node] // made when the load nests or asks for a turn

	// Who is waiting. A caller joins at its lookup, and may block later or never.
	joined, left atomic.Int32
	blocked      atomic.Int32 // in Await now, even if they have left before
	deaf         atomic.Int32 // in Outwait
}

// A signal fails with a context's error when that ends.
type signal = future.Promise[struct{}]

// The contexts that end before anything waits for them share these.
var cancelled, timedOut = failed(context.Canceled), failed(context.DeadlineExceeded)

func failed(err error) *signal {
	s := new(signal)
	s.Reject(err)
	return s
}

// future returns the future that fails when c ends.
func (c *Context[K]) future() *future.Future[struct{}] {
	if c.ended.Load() == nil {
		c.ended.CompareAndSwap(nil, new(signal))
	}
	return c.ended.Load().Future()
}

// Deadline returns the load's deadline, if the cache is on the real clock.
func (c *Context[K]) Deadline() (time.Time, bool) { return c.clock.Deadline(c.deadline) }

// Done returns a channel that is closed when the load's waiters are woken.
func (c *Context[K]) Done() <-chan struct{} { return c.future().Done() }

// Err returns nil until Done is closed.
func (c *Context[K]) Err() error {
	if !c.Ended() {
		return nil
	}
	<-c.Done() // a context has no error until Done is closed
	_, _, err := c.future().Poll()
	return err
}

// Value returns the first caller's value for key, or the load's node.
func (c *Context[K]) Value(key any) any {
	if key == (waits.Key{}) {
		return c.Node()
	}
	// Package context finds a context's cause through Value. The caller's is not ours.
	return context.WithoutCancel(c.values).Value(key)
}

// AfterFunc spares package context a goroutine for each context derived from this one.
func (c *Context[K]) AfterFunc(fn func()) (stop func() bool) {
	return c.future().OnDone(func(struct{}, error) { go fn() })
}

// Node returns the load's place in the graph of who waits for whom.
func (c *Context[K]) Node() *waits.Node {
	if c.node.Load() == nil {
		c.node.CompareAndSwap(nil, waits.New(c))
	}
	return c.node.Load()
}

// Ended reports whether the load's waiters have been woken.
func (c *Context[K]) Ended() bool {
	s := c.ended.Load()
	return s != nil && s.Future().Settled()
}

// Wanted reports whether any caller is waiting for the load.
func (c *Context[K]) Wanted() bool { return c.waiters() > 0 }

// heard reports whether any caller will see the load's result.
func (c *Context[K]) heard() bool { return c.waiters() > c.deaf.Load() }

func (c *Context[K]) waiters() int32 { return max(c.joined.Load()-c.left.Load(), c.blocked.Load()) }

// count changes one of the counts of waiters, and tells the node.
func (c *Context[K]) count(n *atomic.Int32, change int32) {
	n.Add(change)
	c.changed()
}

func (c *Context[K]) changed() {
	if n := c.node.Load(); n != nil {
		n.Changed()
	}
}

// end ends the context of a load that ended with err.
func (c *Context[K]) end(err error) {
	shared, why := cancelled, context.Canceled
	if err != nil && errors.Is(err, context.DeadlineExceeded) {
		shared, why = timedOut, context.DeadlineExceeded
	}
	if !c.ended.CompareAndSwap(nil, shared) {
		c.ended.Load().Reject(why)
	}
	c.changed()
}
