// Package watch tells those who watch a cache how it is being used.
package watch

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/internal/guard"
)

// Kind mirrors memoize.EventKind.
type Kind uint8

// Event mirrors memoize.Event.
type Event[K comparable] struct {
	Kind   Kind
	Key    K
	Weight int64
	Took   time.Duration
}

// The kinds.
const (
	Get Kind = iota + 1
	Load
	Set
	Delete
	Clear
)

// List is the watchers of one cache. Its methods are safe for concurrent use.
type List[K comparable] struct {
	counted bool
	report  func(error)

	heeded   atomic.Bool
	watchers atomic.Pointer[[]*func(Event[K])] // nil if there are none
	mu       sync.Mutex                        // orders changes to the two
}

// Init must be called first. counted says whether the cache counts its hits, and
// report hears of a watcher's panic.
func (l *List[K]) Init(counted bool, report func(error)) {
	l.counted, l.report = counted, report
	l.heeded.Store(counted)
}

// Heeded reports whether hits are counted or watched. A hit asks only this, so
// that watching adds no test to it.
func (l *List[K]) Heeded() bool { return l.heeded.Load() }

// Any reports whether anybody is watching.
func (l *List[K]) Any() bool { return l.watchers.Load() != nil }

// Add adds a watcher until stop is called.
func (l *List[K]) Add(fn func(Event[K])) (stop func()) {
	l.change(func(all []*func(Event[K])) []*func(Event[K]) { return append(all, &fn) })
	return func() {
		l.change(func(all []*func(Event[K])) []*func(Event[K]) {
			return slices.DeleteFunc(all, func(other *func(Event[K])) bool { return other == &fn })
		})
	}
}

func (l *List[K]) change(edit func([]*func(Event[K])) []*func(Event[K])) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var all []*func(Event[K])
	if old := l.watchers.Load(); old != nil {
		all = slices.Clone(*old)
	}
	if all = edit(all); len(all) > 0 {
		l.watchers.Store(&all)
	} else {
		l.watchers.Store(nil)
	}
	l.heeded.Store(l.counted || len(all) > 0)
}

// Tell calls each watcher. The caller must hold no lock.
func (l *List[K]) Tell(e Event[K]) {
	if all := l.watchers.Load(); all != nil {
		for _, fn := range *all {
			guard.Run(func() { (*fn)(e) }, l.report)
		}
	}
}
