package engine

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/internal/waits"
)

// Context is a load's context. It has the first caller's values, and ends when the
// load's waiters are woken. context.WithTimeout would do that with a timer and several
// allocations for each load, on the real clock only.
//
// A loaded value may keep its context for good. So this has no pointer to the load,
// to any value, or to the table.
type Context struct {
	key    *entry.Header // with no value; its times are the load's beginning and deadline
	values context.Context
	clock  *timing.Clock // one for each table, so it also says which this is

	inGraph atomic.Pointer[waits.Node] // made when the load nests or asks for a turn

	mu    sync.Mutex                // guards the two fields below, and changes of state
	done  chan struct{}             // made when something waits
	after *future.Promise[struct{}] // made for AfterFunc; settled when the context ends
	state atomic.Uint32

	// Who is waiting. A caller joins at its lookup, and may block later or never.
	joined, left atomic.Int32
	blocked      atomic.Int32 // in Await now, even if they have left before
}

// The states of a Context. It leaves the first one once.
const (
	running uint32 = iota
	cancelled
	pastDeadline
)

// NewContext returns the context for a load of key, should one begin. It is also how
// Join learns the key. The two are one allocation.
func NewContext[K comparable](key K, hash uint32) *Context {
	header, c := entry.NewKeyWith[Context](key, hash)
	c.key = header
	return c
}

var alreadyClosed = future.Resolved(struct{}{}).Done()

// Deadline returns the load's deadline, if the cache is on the real clock.
func (c *Context) Deadline() (time.Time, bool) { return c.clock.Deadline(c.deadline()) }

func (c *Context) deadline() int64 { return c.key.Expires() }

// Done returns a channel that is closed when the load's waiters are woken.
func (c *Context) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.done != nil:
	case c.Ended():
		return alreadyClosed
	default:
		c.done = make(chan struct{})
	}
	return c.done
}

// Err returns nil until Done is closed.
func (c *Context) Err() error {
	state := c.state.Load()
	if state == running {
		return nil
	}
	<-c.Done() // a context has no error until Done is closed
	if state == pastDeadline {
		return context.DeadlineExceeded
	}
	return context.Canceled
}

// Value returns the first caller's value for key, or the load's node.
func (c *Context) Value(key any) any {
	if key == (waits.Key{}) {
		return c.node()
	}
	// Package context finds a context's cause through Value. The caller's is not ours.
	return context.WithoutCancel(c.values).Value(key)
}

// AfterFunc spares package context a goroutine for each context derived from this one.
func (c *Context) AfterFunc(fn func()) (stop func() bool) {
	c.mu.Lock()
	if c.after == nil {
		c.after = new(future.Promise[struct{}])
		if c.Ended() {
			c.after.Resolve(struct{}{})
		}
	}
	ended := c.after.Future()
	c.mu.Unlock()
	return ended.OnDone(func(struct{}, error) { go fn() })
}

// node returns the load's place in the graph of who waits for whom.
func (c *Context) node() *waits.Node {
	if c.inGraph.Load() == nil {
		c.inGraph.CompareAndSwap(nil, waits.New(c))
	}
	return c.inGraph.Load()
}

// Ended reports whether the load's waiters have been woken.
func (c *Context) Ended() bool { return c.state.Load() != running }

// Wanted reports whether any caller is waiting for the load.
func (c *Context) Wanted() bool { return c.waiters() > 0 }

func (c *Context) waiters() int32 { return max(c.joined.Load()-c.left.Load(), c.blocked.Load()) }

// changed tells the node, if there is one, that Ended or Wanted may have changed.
func (c *Context) changed() {
	if n := c.inGraph.Load(); n != nil {
		n.Changed()
	}
}

// end ends the context of a load that ended with err, unless it has ended already.
func (c *Context) end(err error) {
	if c.Ended() {
		return
	}
	state := cancelled
	if err != nil && errors.Is(err, context.DeadlineExceeded) {
		state = pastDeadline
	}
	c.mu.Lock()
	if c.Ended() {
		c.mu.Unlock()
		return
	}
	c.state.Store(state)
	if c.done != nil {
		close(c.done)
	}
	after := c.after
	c.mu.Unlock()
	if after != nil {
		after.Resolve(struct{}{})
	}
	c.changed()
}
