// Package caller is the context of one call of a detached function.
//
// A layer may wait on a caller's behalf until its context ends. So interruptible.Detach
// gives each call a context that also ends when the caller leaves. Most calls are hits,
// which wait for nothing. context.WithCancel would cost those several allocations and
// a lock of the parent's, so this context calls it only when it is first used.
package caller

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/future"
)

// A Context is like one from context.WithCancel. It is safe for concurrent use.
type Context struct {
	parent context.Context
	inner  atomic.Pointer[inner] // nil until it is used or left
}

type inner struct {
	context.Context
	cancel context.CancelFunc
}

// leftUnused stands for the inner of a Context that was left before it was used.
var leftUnused inner

// A Call is the Context of a call whose result is a V, with room for that result.
type Call[V any] struct {
	Context
	taken  atomic.Bool // result is in use
	result future.Future[V]
}

// New returns the context for a call.
func New[V any](parent context.Context) *Call[V] { return &Call[V]{Context: Context{parent: parent}} }

// Resolved is future.Resolved for the result of a call with ctx. If that is a Call, the
// future shares its allocation, so a hit makes just one however it is composed.
func Resolved[V any](ctx context.Context, value V) *future.Future[V] {
	call, ok := ctx.(*Call[V])
	if !ok || !call.taken.CompareAndSwap(false, true) {
		return future.Resolved(value)
	}
	call.result = *future.Resolved(value)
	return &call.result
}

// Leave ends the context.
func (c *Context) Leave() {
	if c.inner.CompareAndSwap(nil, &leftUnused) {
		return
	}
	if in := c.inner.Load(); in != &leftUnused {
		in.cancel()
	}
}

// use returns the context that does the work, which it makes if there is none.
func (c *Context) use() context.Context {
	for {
		old := c.inner.Load()
		if old != nil && old != &leftUnused {
			return old.Context
		}
		ctx, cancel := context.WithCancel(c.parent)
		if old == &leftUnused {
			cancel()
		}
		if c.inner.CompareAndSwap(old, &inner{ctx, cancel}) {
			return ctx
		}
		cancel()
	}
}

// Deadline returns the parent's deadline.
func (c *Context) Deadline() (time.Time, bool) { return c.parent.Deadline() }

// Done returns a channel that is closed when the parent ends or the caller leaves.
func (c *Context) Done() <-chan struct{} { return c.use().Done() }

// Err returns nil until Done is closed.
func (c *Context) Err() error { return c.use().Err() }

// Value returns the parent's value for key.
func (c *Context) Value(key any) any { return c.use().Value(key) }
