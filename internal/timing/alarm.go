package timing

import (
	"runtime"
	"sync"
	"sync/atomic"
	"weak"

	"github.com/benbjohnson/clock"
)

// Alarm calls a function, on a new goroutine, at the earliest time it has been
// set for. Ringing clears it, so the function sets it again for whatever is left.
// It may ring early or twice. It is safe for concurrent use.
type Alarm struct {
	clock *Clock
	ring  func()
	weak  bool
	at    atomic.Int64 // written under timer.mu; Never when clear
	wake  func()       // what the timer calls; made on first use, under timer.mu
	timer *timer
}

// timer is the part of an Alarm that does not lead to its owner.
type timer struct {
	mu      sync.Mutex // guards the fields below
	running *clock.Timer
	stopped bool
}

// NewAlarm returns a clear alarm. While it is set, it keeps ring alive.
func (c *Clock) NewAlarm(ring func()) *Alarm {
	a := &Alarm{clock: c, ring: ring, timer: new(timer)}
	a.at.Store(Never)
	return a
}

// NewWeakAlarm returns an alarm that keeps nothing alive. If its owner is dropped
// without Stop, the two are collected, and it never rings.
func (c *Clock) NewWeakAlarm(ring func()) *Alarm {
	a := c.NewAlarm(ring)
	a.weak = true
	return a
}

// newWake returns the function for the timer to call. A weak pointer and a cleanup are
// dear, so an alarm that is never set has neither.
func (a *Alarm) newWake() func() {
	if !a.weak {
		return a.fire
	}
	if a.clock.real && !InBubble() {
		runtime.AddCleanup(a, (*timer).stop, a.timer)
	}
	self := weak.Make(a)
	return func() {
		if a := self.Value(); a != nil {
			a.fire()
		}
	}
}

// Set makes the alarm ring no later than at.
func (a *Alarm) Set(at int64) {
	if at < a.at.Load() {
		a.bringForward(at)
	}
}

func (a *Alarm) bringForward(at int64) {
	a.timer.mu.Lock()
	defer a.timer.mu.Unlock()
	if a.timer.stopped || at >= a.at.Load() {
		return
	}
	a.at.Store(at)
	if a.wake == nil {
		a.wake = a.newWake()
	}
	// Timers are relative. If a mock moves after it is read, the timer is late by
	// that much and has to be set again. The tries are bounded because a clock
	// that wraps the real one has always moved.
	const maxTries = 3
	now := a.clock.Now()
	for tries := 1; ; tries++ {
		a.timer.cancelLocked()
		if now >= at {
			go a.fire()
			return
		}
		a.timer.running = a.clock.source.AfterFunc(Between(now, at), a.wake)
		if a.clock.real {
			return
		}
		before := now
		now = a.clock.Now()
		if now == before || tries == maxTries && now < at {
			return
		}
	}
}

func (a *Alarm) fire() {
	a.timer.mu.Lock()
	a.at.Store(Never)
	stopped := a.timer.stopped
	a.timer.mu.Unlock()
	if !stopped {
		a.ring()
	}
}

// Stop clears the alarm for good. It does not wait for a call in progress.
func (a *Alarm) Stop() { a.timer.stop() }

func (t *timer) stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopped = true
	t.cancelLocked()
}

func (t *timer) cancelLocked() {
	if t.running != nil {
		t.running.Stop()
		t.running = nil
	}
}
