package engine

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
)

// An Event is one use of a table.
type Event struct {
	Kind   EventKind
	Key    *entry.Header // nil for EventClear
	Weight int64
	Took   time.Duration
}

// EventKind says what an Event is.
type EventKind uint8

// The kinds, as package memoize describes them.
const (
	EventGet EventKind = iota + 1
	EventLoad
	EventSet
	EventDelete
	EventClear
)

// watchers are those who hear of a table's events.
type watchers struct {
	// hitsMatter says that hits are counted or watched. A hit asks only this, so
	// that watching adds no test to it.
	hitsMatter atomic.Bool

	all atomic.Pointer[[]*watcher] // nil if there are none; the slice is never changed
	mu  sync.Mutex                 // orders changes to the two
}

type watcher struct{ hear func(Event) }

// Watch calls hear for each event until stop is called.
func (t *Table) Watch(hear func(Event)) (stop func()) {
	w := &watcher{hear}
	t.changeWatchers(func(all []*watcher) []*watcher { return append(all, w) })
	return func() {
		t.changeWatchers(func(all []*watcher) []*watcher {
			return slices.DeleteFunc(all, func(other *watcher) bool { return other == w })
		})
	}
}

func (t *Table) changeWatchers(edit func([]*watcher) []*watcher) {
	ws := &t.watchers
	ws.mu.Lock()
	defer ws.mu.Unlock()
	var all []*watcher
	if old := ws.all.Load(); old != nil {
		all = slices.Clone(*old)
	}
	all = edit(all)
	if len(all) > 0 {
		ws.all.Store(&all)
	} else {
		ws.all.Store(nil)
	}
	ws.hitsMatter.Store(t.opts.RecordStats || len(all) > 0)
}

// Watched reports whether anybody is watching.
func (t *Table) Watched() bool { return t.watchers.all.Load() != nil }

// tell calls each watcher. No lock may be held.
func (t *Table) tell(event Event) {
	all := t.watchers.all.Load()
	if all == nil {
		return
	}
	for _, w := range *all {
		guard.Run(func() { w.hear(event) }, t.opts.Report)
	}
}

// eventWeight returns the Weight of an event about e, which may be nil.
func (t *Table) eventWeight(e *entry.Header) int64 {
	if e == nil || t.opts.Rules.Weigh == nil {
		return 0
	}
	return e.Weight()
}

// TellSet reports that key has been given a value which has yet to arrive.
func (t *Table) TellSet(key *entry.Header) { t.tell(Event{Kind: EventSet, Key: key}) }

// tellWrite reports that key now has the entry e, or nothing if that is nil.
func (t *Table) tellWrite(key, e *entry.Header) {
	if t.Watched() {
		t.tellWatchersOfWrite(key, e)
	}
}

func (t *Table) tellWatchersOfWrite(key, e *entry.Header) {
	if e == nil {
		t.tell(Event{Kind: EventDelete, Key: key})
	} else {
		t.tell(Event{Kind: EventSet, Key: key, Weight: t.eventWeight(e)})
	}
}
