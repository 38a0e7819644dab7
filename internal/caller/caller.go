// Package caller is the context of one call of a detached function.
//
// A layer may wait on a caller's behalf until its context ends. So interruptible.Detach
// gives each call a context that also ends when the caller leaves. Most calls are hits,
// which wait for nothing. context.WithCancel would cost those several allocations and
// a lock of the parent's, so this context calls it only when it is first used.
package caller

import (
	"context"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/future"
)

// A Context is like one from context.WithCancel. It is safe for concurrent use.
type Context struct {
	parent context.Context
	spare  any // a *future.Promise that was allocated with it; see Resolved

	mu     sync.Mutex      // guards the fields below
	inner  context.Context // made on first use
	cancel context.CancelFunc
	left   bool
}

// New returns the context for a call whose result is a V.
func New[V any](parent context.Context) *Context {
	both := new(struct {
		ctx     Context
		promise future.Promise[V]
	})
	both.ctx.parent = parent
	both.ctx.spare = &both.promise
	return &both.ctx
}

// Resolved is future.Resolved for the result of a call with ctx. If that is a Context, the
// future shares its allocation, so a hit makes just one however it is composed.
func Resolved[V any](ctx context.Context, value V) *future.Future[V] {
	if c, ok := ctx.(*Context); ok {
		if p, ok := c.spare.(*future.Promise[V]); ok && p.Resolve(value) {
			return p.Future()
		}
	}
	return future.Resolved(value)
}

// Leave ends the context.
func (c *Context) Leave() {
	c.mu.Lock()
	c.left = true
	cancel := c.cancel
	c.mu.Unlock()
	if cancel != nil {
		cancel()
	}
}

func (c *Context) use() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.inner == nil {
		c.inner, c.cancel = context.WithCancel(c.parent)
		if c.left {
			c.cancel()
		}
	}
	return c.inner
}

// Deadline returns the parent's deadline.
func (c *Context) Deadline() (time.Time, bool) { return c.parent.Deadline() }

// Done returns a channel that is closed when the parent ends or the caller leaves.
func (c *Context) Done() <-chan struct{} { return c.use().Done() }

// Err returns nil until Done is closed.
func (c *Context) Err() error { return c.use().Err() }

// Value returns the parent's value for key.
func (c *Context) Value(key any) any { return c.use().Value(key) }
