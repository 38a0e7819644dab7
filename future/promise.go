package future

import "github.com/cortado-cache/cortado/internal/guard"

// Promise is the writing side of a [Future]. The zero value is ready to use, and
// must not be copied afterwards. Its methods are safe for concurrent use; those
// that settle it run the future's callbacks before they return.
type Promise[V any] struct{ future Future[V] }

// Future returns the reading side, which is the same on every call.
func (p *Promise[V]) Future() *Future[V] { return &p.future }

// Settle fails the future if err is not nil, and otherwise gives it value.
// It reports false, and does nothing, if the future had already settled or an
// interrupt is settling it.
func (p *Promise[V]) Settle(value V, err error) bool {
	ready, won := p.future.settle(value, err)
	run(ready)
	return won
}

// Resolve is Settle with a value.
func (p *Promise[V]) Resolve(value V) bool { return p.Settle(value, nil) }

// Reject is Settle with an error.
func (p *Promise[V]) Reject(err error) bool {
	var zero V
	return p.Settle(zero, err)
}

// OnInterrupt sets the function that stops the work, in place of any earlier one.
// An interrupt calls it once, before waiters wake. Set it before sharing the future.
func (p *Promise[V]) OnInterrupt(stop func(cause error)) { _ = p.future.setSource(stopFunc(stop)) }

type stopFunc func(error)

func (stop stopFunc) stop(cause error) []target {
	guard.Run(func() { stop(cause) }, guard.Log)
	return nil
}
