package timing

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/benbjohnson/clock"
)

// Alarm calls a function, on a new goroutine, at the earliest time it has been
// set for. Ringing clears it, so the function sets it again for whatever is left.
// It may ring early or twice. It is safe for concurrent use.
type Alarm struct {
	clock *Clock
	ring  func()
	wake  func()       // what the timer calls
	at    atomic.Int64 // written under mu; Never when clear
	*setting
}

// setting is the part of an Alarm that does not lead to its owner.
type setting struct {
	mu    sync.Mutex
	timer *clock.Timer
	done  bool
}

// NewAlarm returns a clear alarm. While it is set, it keeps ring alive.
func (c *Clock) NewAlarm(ring func()) *Alarm {
	a := &Alarm{clock: c, ring: ring, setting: new(setting)}
	a.wake = a.fire
	a.at.Store(Never)
	return a
}

// NewWeakAlarm returns an alarm that keeps nothing alive. If its owner is dropped
// without Stop, the two are collected, and it never rings.
func (c *Clock) NewWeakAlarm(ring func()) *Alarm {
	a := c.NewAlarm(ring)
	self := weak.Make(a)
	a.wake = func() {
		if a := self.Value(); a != nil {
			a.fire()
		}
	}
	if c.real && !InBubble() {
		runtime.AddCleanup(a, (*setting).Stop, a.setting)
	}
	return a
}

// Set makes the alarm ring no later than at.
func (a *Alarm) Set(at int64) {
	if at < a.at.Load() {
		a.advance(at)
	}
}

func (a *Alarm) advance(at int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.done || at >= a.at.Load() {
		return
	}
	a.at.Store(at)
	// Timers are relative. If a mock moves after it is read, the timer is late by
	// that much and has to be set again. The tries are bounded because a clock
	// that wraps the real one has always moved.
	for tries, now := 1, a.clock.Now(); ; tries++ {
		a.stopTimer()
		if now >= at {
			go a.fire()
			return
		}
		wait := time.Duration(at - now)
		if wait < 0 { // overflow, on a mock set far back
			wait = Never
		}
		a.timer = a.clock.source.AfterFunc(wait, a.wake)
		if a.clock.real {
			return
		}
		read := now
		if now = a.clock.Now(); now == read || (tries == 3 && now < at) {
			return
		}
	}
}

func (a *Alarm) fire() {
	a.mu.Lock()
	a.at.Store(Never)
	done := a.done
	a.mu.Unlock()
	if !done {
		a.ring()
	}
}

// Stop clears the alarm for good. It does not wait for a call in progress.
func (a *setting) Stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.done = true
	a.stopTimer()
}

func (a *setting) stopTimer() {
	if a.timer != nil {
		a.timer.Stop()
		a.timer = nil
	}
}
