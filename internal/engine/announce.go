package engine

import (
	"time"

	"github.com/cortado-cache/cortado/internal/guard"
)

// An announcement is the endings that have hooks to call.
type announcement []ending

// announce takes steps 3 and 4 of end.
func (a *announcement) announce() {
	if len(*a) > 0 {
		callHooks(*a)
	}
}

func callHooks(endings []ending) {
	defer func() { // even if a hook calls runtime.Goexit
		for i := range endings {
			endings[i].finish()
		}
	}()
	reports := false
	for i := range endings {
		e := &endings[i]
		if e.listed {
			e.tellWatchers()
			// A hook may ask for a key whose loader is waiting for this load.
			if e.Load.nested || !e.report && e.removals == nil {
				e.Load.wake()
			}
		}
		reports = reports || e.report
	}
	if reports {
		reportFailures(endings)
	}
	for i := range endings {
		if e := &endings[i]; e.removals != nil {
			e.Load.table.notify(e.removals)
			e.Load.wake()
		}
	}
}

func (e *ending) tellWatchers() {
	l, t := e.Load, e.Load.table
	if e.how == returned {
		t.tell(Event{Kind: EventLoad, Key: l.Key(), Weight: t.eventWeight(e.entry), Took: since(l.began(), e.now)})
	}
	leftNothing := e.Err != nil && l.stored == nil && (l.previous == nil || e.absent)
	if leftNothing {
		t.tell(Event{Kind: EventDelete, Key: l.Key()})
	}
}

// reportFailures calls OnError. Waiters whom nothing else holds back are woken after
// guard.ReportGrace, even if it is still running.
func reportFailures(endings []ending) {
	var held []*Load
	for i := range endings {
		if e := &endings[i]; e.won && e.report && e.removals == nil {
			held = append(held, e.Load)
		}
	}
	timer := time.AfterFunc(guard.ReportGrace, func() {
		for _, l := range held {
			l.wake()
		}
	})
	defer timer.Stop()
	for i := range endings {
		if e := &endings[i]; e.report {
			e.Load.reportFailure(e.Err)
		}
	}
}

func (l *Load) reportFailure(err error) { l.table.opts.Report(l.table.opts.LoadError(l.Key(), err)) }

// finish wakes whoever is still waiting, and takes the load out of flight.
func (e *ending) finish() {
	l, t := e.Load, e.Load.table
	if e.listed {
		s := t.lock(l.hash())
		s.flights.remove(l)
		t.unlock(s)
	}
	// A timeout or Close that comes second does not wait for the winner's hooks.
	if e.won || e.how != returned && l.isDecided() {
		l.wake()
	}
	if e.won && t.invalidations.keptFor(l.seen) {
		t.forgetInvalidations(l.hash())
	}
}
