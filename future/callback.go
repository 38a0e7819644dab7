package future

import "github.com/cortado-cache/cortado/internal/guard"

// A callback is a node in a future's ring of things to do when it settles.
//
// When fn settles another future, it returns that future's callbacks and does
// not run them. Running them in place is simpler, but then a chain of
// combinators uses stack in proportion to its length.
type callback struct {
	prev, next *callback
	fn         func() (ready *callback)
	failed     func(error) (ready *callback) // takes over if fn panics; nil logs the panic
}

// OnDone arranges for fn to be called with the result, in the order of attaching.
// If f has settled, fn runs before OnDone returns. A panic in fn is logged.
// The returned function detaches fn, and reports whether that stopped the call.
func (f *Future[V]) OnDone(fn func(V, error)) (remove func() bool) {
	c := &callback{fn: func() *callback {
		fn(f.value, f.err)
		return nil
	}}
	run(f.attach(c))
	return func() bool { return f.detach(c) }
}

// attach adds c to the ring. If s has settled, it returns c for the caller to run.
func (s *state) attach(c *callback) (ready *callback) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c.prev, c.next = c, c
	if s.settled != 0 {
		return c
	}
	t := s.tiesLocked()
	t.callbacks = splice(t.callbacks, c)
	return nil
}

func (s *state) detach(c *callback) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.settled != 0 || c.next == nil {
		return false
	}
	s.ties.callbacks = unlink(s.ties.callbacks, c)
	return true
}

// splice returns the ring of a followed by b.
func splice(a, b *callback) *callback {
	if a == nil {
		return b
	}
	if b != nil {
		a.prev.next, b.prev.next = b, a
		a.prev, b.prev = b.prev, a.prev
	}
	return a
}

// unlink returns the ring without c.
func unlink(ring, c *callback) *callback {
	if c.next == c {
		ring = nil
	} else if ring == c {
		ring = c.next
	}
	c.prev.next, c.next.prev = c.next, c.prev
	c.prev, c.next = nil, nil
	return ring
}

// run calls a ring of callbacks, and those that they make ready.
func run(ring *callback) {
	if ring == nil {
		return
	}
	defer func() { run(ring) }() // callbacks remain only if one called runtime.Goexit
	for ring != nil {
		c := ring
		ring = unlink(ring, c)
		guard.Run(func() { ring = splice(ring, c.fn()) }, func(err error) {
			if c.failed == nil {
				guard.Log(err)
				return
			}
			ring = splice(ring, c.failed(err))
		})
	}
}
