package load

import (
	"time"

	"github.com/cortado-cache/cortado/internal/guard"
)

// announce takes steps 3 and 4 of End.
func announce[K comparable, V any](outcomes []Outcome[K, V]) {
	defer finish(outcomes) // even if a hook calls runtime.Goexit
	reports := false
	for i := range outcomes {
		o := &outcomes[i]
		// A hook may ask for a key whose loader is waiting for this load.
		if o.won && (o.Load.nested || !o.report && o.removals == nil) {
			o.Load.wake()
		}
		reports = reports || o.report
	}
	if reports {
		report(outcomes)
	}
	for i := range outcomes {
		if o := &outcomes[i]; o.removals != nil {
			if o.Load.table.Notify(o.removals); o.won {
				o.Load.wake()
			}
		}
	}
}

func report[K comparable, V any](outcomes []Outcome[K, V]) {
	var held []*Load[K, V]
	for _, o := range outcomes {
		if o.won && o.report && o.removals == nil {
			held = append(held, o.Load)
		}
	}
	defer time.AfterFunc(guard.ReportGrace, func() {
		for _, l := range held {
			l.wake()
		}
	}).Stop()
	for _, o := range outcomes {
		if o.report {
			o.Load.table.opts.OnFailure(o.Load.Key(), o.Err)
		}
	}
}

// finish wakes whoever is still waiting, and takes the loads out of flight.
func finish[K comparable, V any](outcomes []Outcome[K, V]) {
	for i := range outcomes {
		o := &outcomes[i]
		l, t := o.Load, o.Load.table
		if o.listed {
			s := t.Lock(l.hash)
			s.Loads.remove(l)
			t.Unlock(s)
		}
		// A timeout or Close that comes second does not wait for the first one's hooks.
		if o.won || o.Kind != Returned && l.state.Load() == decided {
			l.wake()
		}
		if o.won && t.invalidations.keptFor(l.seen) {
			t.forgetInvalidations(l.hash)
		}
	}
}
