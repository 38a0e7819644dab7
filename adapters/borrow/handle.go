package borrow

import (
	"context"
	"sync/atomic"
	"time"
)

// A handle is the result of one open, and a count of the holds that keep it open.
//
// It starts with three: one for the cache, one for the load, and one for the caller
// that began the load. Each borrower adds one. Whoever drops the last closes the value,
// and the count never rises again. If the open fails, the first two are never dropped.
type handle[V any] struct {
	value    V // set before the load is settled
	close    func(V)
	deadline time.Time     // the load's, or zero
	loaded   chan struct{} // closed once the load has dropped its hold

	holds atomic.Int64
	left  atomic.Bool // the cache's hold has been dropped
}

func newHandle[V any](close func(V)) *handle[V] {
	h := &handle[V]{close: close, loaded: make(chan struct{})}
	h.holds.Store(3)
	return h
}

// hold adds a hold, and reports false if it is too late for that.
func (h *handle[V]) hold() bool {
	for n := h.holds.Load(); n > 0; n = h.holds.Load() {
		if h.holds.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

// drop gives up a hold.
func (h *handle[V]) drop() {
	if h.holds.Add(-1) == 0 {
		h.close(h.value)
	}
}

// releaser returns a function that drops a hold the first time that it is called.
func (h *handle[V]) releaser() func() {
	var released atomic.Bool
	return func() {
		if !released.Swap(true) {
			h.drop()
		}
	}
}

// leaveCache drops the cache's hold. Both OnRemove and the load may call it.
func (h *handle[V]) leaveCache() {
	if !h.left.Swap(true) {
		h.drop()
	}
}

// endLoad drops the load's hold.
func (h *handle[V]) endLoad() {
	h.drop()
	close(h.loaded)
}

// outwaitLoad blocks until the load has dropped its hold, so that a program which
// releases the value and closes the cache finds the value closed. That takes a moment,
// unless the load is closing a value that it evicted; then it gives up on time.
func (h *handle[V]) outwaitLoad(ctx context.Context) {
	var timeout <-chan time.Time
	if !h.deadline.IsZero() {
		timeout = time.After(time.Until(h.deadline))
	}
	select {
	case <-h.loaded:
	case <-ctx.Done():
	case <-timeout:
	}
}
