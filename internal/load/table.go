package load

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/shards"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/internal/watch"
)

// A Shard is a part of a table's entries, and the loads of the same keys.
type Shard[K comparable, V any] = shards.Shard[K, V, Flights[K, V]]

// Options configure a Table.
type Options[K comparable, V any] struct {
	shards.Options[K, V, Flights[K, V]]

	Timeout   time.Duration
	ErrorTTL  time.Duration
	Selective bool
	Limiter   *Limiter // nil for no limit
	Trace     Tracer   // may be nil
	OnFailure func(key K, err error)
}

// Table is one cache's entries and loads. Its methods are safe for concurrent use.
type Table[K comparable, V any] struct {
	*shards.Table[K, V, Flights[K, V]]
	Clock    *timing.Clock
	Watchers watch.List[K]

	opts          Options[K, V]
	timeoutAlarm  *timing.Alarm
	invalidations invalidations[K, V]
}

// NewTable returns an empty table, or the error of the backend's factory.
func NewTable[K comparable, V any](opts Options[K, V]) (_ *Table[K, V], err error) {
	opts.Regroup = regroup
	t := &Table[K, V]{Clock: opts.Clock, opts: opts}
	if t.Table, err = shards.New(opts.Options); err != nil {
		return nil, err
	}
	t.Watchers.Init(opts.Count, opts.Report)
	t.timeoutAlarm = t.Clock.NewWeakAlarm(t.timeOutLoads)
	return t, nil
}

// Tell reports an event to the watchers. e is the key's entry, or nil.
func (t *Table[K, V]) Tell(kind watch.Kind, key K, e *entry.Entry[K, V], took time.Duration) {
	event := watch.Event[K]{Kind: kind, Key: key, Took: took}
	if e != nil && t.Rules().Weigh != nil {
		event.Weight = e.Weight()
	}
	t.Watchers.Tell(event)
}

// Close removes every entry, fails every load with ErrClosed, and stops the timers.
func (t *Table[K, V]) Close() {
	defer t.Notify(t.Table.Close())
	var loads []*Load[K, V]
	t.Each(func(s *Shard[K, V]) { loads = slices.AppendSeq(loads, s.Loads.All) })
	t.timeoutAlarm.Stop()
	t.Clock.Stop()
	for _, l := range loads {
		End(Outcome[K, V]{Load: l, Err: ErrClosed, Kind: Dropped})
	}
}

// timeOutLoads ends the loads that have reached the timeout. Timeouts of one length
// come due in the order that the loads began, so one alarm serves them all. Only a
// clock that can be set back calls for a look at the rest.
//
// It sets the alarm once, and ends each load once. Otherwise a scan that waits for
// a busy shard would breed more scans, and they would all queue for the same locks.
func (t *Table[K, V]) timeOutLoads() {
	now, next := t.Clock.Now(), int64(timing.Never)
	defer func() { t.timeoutAlarm.Set(next) }()
	t.Each(func(s *Shard[K, V]) {
		for l := range s.Loads.All {
			if l.ctx.deadline > now {
				if next = min(next, l.ctx.deadline); t.Clock.Monotonic() {
					return
				}
				continue
			}
			if l.overdue {
				continue
			}
			l.overdue = true
			o := Outcome[K, V]{Load: l, Err: t.timeoutError(), Kind: Aborted}
			if l.queued.Load() {
				o.Kind = Refused
			}
			go End(o) // one load's hooks must not hold up the next
		}
	})
}

func (t *Table[K, V]) timeoutError() error {
	return fmt.Errorf("cortado: load outlasted its limit of %v: %w", t.opts.Timeout, context.DeadlineExceeded)
}
