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

// A listener keeps up a fleet's subscription. Only it sets Fleet.hearing, apart from Close:
// to true in ready, and to false in lost.
type listener struct {
	*Fleet
	tried func() // called when a try has succeeded or failed

	mu     sync.Mutex    // guards the fields below
	pause  time.Duration // before the next try; 0 until a try fails, and again once one succeeds
	expiry *clock.Timer  // calls ExpireHeard; set from when the process stops hearing until it begins again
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
		pause, isNewOutage := l.lost()
		if isNewOutage && l.life.Err() == nil { // an outage is reported once
			l.space.Report(l.life, "subscribe", fmt.Errorf(
				"tiered: other processes' writes go unheard, so local copies last at most %v: %w", l.opts.UnheardTTL, l.suggestNoMessages(err)))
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
		l.space.Probe(l.life)
		if again {
			l.replay(writes)
		}
	})
}

// lost is called when a try has ended. It reports whether that begins an outage.
func (l *listener) lost() (pause time.Duration, isNewOutage bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.hearing.Swap(false) {
		l.recent.forgetOld(l.Now())
		l.expiry = l.opts.Clock.AfterFunc(l.opts.UnheardTTL, func() {
			if local := l.local.Value(); local != nil && !l.Hearing() {
				guard.Run(local.ExpireHeard, l.onError)
			}
		})
	}
	isNewOutage = l.pause == 0
	l.pause = min(max(2*l.pause, firstResubscribe), longestResubscribe)
	return l.pause, isNewOutage
}

func (l *listener) stopTimer() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.expiry != nil {
		l.expiry.Stop()
		l.expiry = nil
	}
}
