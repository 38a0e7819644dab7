package fleet

import (
	"fmt"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/guard"
)

// The pause between tries to subscribe doubles from the first to the longest.
const (
	firstResubscribe   = 10 * time.Millisecond
	longestResubscribe = 500 * time.Millisecond
)

// A listener keeps up a fleet's subscription.
type listener struct {
	*Fleet
	tried func() // called when a try has succeeded or failed

	mu       sync.Mutex    // guards the fields below
	pause    time.Duration // before the next try; 0 until a try fails, and again once one succeeds
	distrust *clock.Timer  // set while it is not subscribed any more
}

// subscribe keeps up a subscription until Close. It blocks until the first try has
// succeeded or failed, for at most StoreTimeout.
func (f *Fleet) subscribe() {
	if f.broadcaster == nil {
		return
	}
	tried := make(chan struct{})
	l := &listener{Fleet: f, tried: sync.OnceFunc(func() { close(tried) })}
	f.spawn(l.run)
	timer := time.NewTimer(f.opts.StoreTimeout)
	defer timer.Stop()
	select {
	case <-tried:
	case <-timer.C:
	}
}

func (l *listener) run() {
	defer l.stopTimer()
	for l.life.Err() == nil {
		var err error
		guard.Run(
			func() { err = l.broadcaster.Subscribe(l.life, l.ns.Channel(), l.ready, l.receive) },
			func(broke error) { err = broke },
		)
		pause, news := l.lost()
		if news && l.life.Err() == nil { // an outage is reported once
			l.space.Report(l.life, "subscribe", fmt.Errorf(
				"tiered: other processes' writes go unheard, so local copies last at most %v: %w", l.opts.DeafTTL, l.suggestNoMessages(err)))
		}
		l.tried()
		select {
		case <-time.After(pause):
		case <-l.life.Done():
		}
	}
}

// ready is called when messages begin to arrive, or do so again after a gap.
func (l *listener) ready() {
	defer l.tried()
	l.stopTimer()
	l.mu.Lock()
	l.pause = 0
	l.mu.Unlock()

	again := l.everHeard.Swap(true)
	if l.Hearing() { // the gap was so short that the subscription went on
		l.recent.forgetOld(l.Now())
	}
	writes := l.recent.latest()
	l.hearing.Store(l.life.Err() == nil)
	l.drop(l.ns.Head()) // any invalidation may have been missed
	l.spawn(func() {
		if l.space.Probe(l.life); again {
			l.replay(writes)
		}
	})
}

// lost is called when a try has ended. It reports whether that begins an outage.
func (l *listener) lost() (pause time.Duration, news bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.hearing.Swap(false) {
		l.recent.forgetOld(l.Now())
		l.distrust = l.opts.Clock.AfterFunc(l.opts.DeafTTL, func() {
			if local := l.local.Value(); local != nil && !l.Hearing() {
				guard.Run(local.Distrust, l.onError)
			}
		})
	}
	news = l.pause == 0
	l.pause = min(max(2*l.pause, firstResubscribe), longestResubscribe)
	return l.pause, news
}

func (l *listener) stopTimer() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.distrust != nil {
		l.distrust.Stop()
		l.distrust = nil
	}
}
