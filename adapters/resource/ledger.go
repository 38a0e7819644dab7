package resource

import (
	"sync"
	"sync/atomic"
	"weak"

	"github.com/cortado-cache/cortado/backends"
)

// A ledger tells a compound whether what it was built from still stands.
//
// Each fetch takes a version from one counter as it starts, and so does each clear.
// A key's history holds the latest of both, and a compound remembers the history
// and version of everything beneath it. One comparison then covers a change made
// during the build or after it, at any depth, and to a result since pruned.
//
// Tags were the obvious tool, but a compound's own rebuild refetches its expired
// dependencies, and invalidating their tags would revoke that very rebuild.
type ledger struct {
	latest atomic.Uint64 // the last version given out; written under mu

	mu sync.Mutex // guards the fields below
	// A history is needed for as long as a result, a fetch or a compound holds it,
	// which is exactly what the garbage collector knows.
	histories map[Key]weak.Pointer[history]
	sweepAt   int // the size at which to forget the collected ones
}

// A history is what has happened to one key.
type history struct {
	stored   atomic.Uint64 // the version last stored; written under the cache's write lock
	cleared  atomic.Uint64 // the version of the last clear; written under the ledger's
	depended atomic.Bool   // a compound has read the key
}

// A use is one version of one key.
type use struct {
	history *history
	version uint64
}

// A standing is what has become of a use, from best to worst.
type standing uint8

const (
	current standing = iota
	refetched
	cleared
)

func (u use) standing() standing {
	switch {
	case u.history.cleared.Load() > u.version:
		return cleared
	case u.history.stored.Load() > u.version:
		return refetched
	}
	return current
}

// asItStands returns a use that is current until the key is next stored or cleared.
func (h *history) asItStands() use { return use{h, max(h.stored.Load(), h.cleared.Load())} }

// begin returns the version for a fetch of key that starts now.
func (l *ledger) begin(key Key) use {
	l.mu.Lock()
	defer l.mu.Unlock()
	return use{l.historyOf(key), l.latest.Add(1)}
}

// watch returns the history of a key that a compound is about to read.
func (l *ledger) watch(key Key) *history {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := l.historyOf(key)
	h.depended.Store(true)
	return h
}

// historyOf needs mu held.
func (l *ledger) historyOf(key Key) *history {
	if h := l.histories[key].Value(); h != nil {
		return h
	}
	if len(l.histories) >= l.sweepAt {
		live := make(map[Key]weak.Pointer[history]) // an emptied map would keep its memory
		for key, p := range l.histories {
			if p.Value() != nil {
				live[key] = p
			}
		}
		l.histories, l.sweepAt = live, max(64, 2*len(live))
	}
	h := new(history)
	l.histories[key] = weak.Make(h)
	return h
}

// clear records that key is cleared, and reports whether a compound may care.
func (l *ledger) clear(key Key) (depended bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.histories[key].Value().clear(l.latest.Add(1))
}

// clearFunc is clear for every key that matches.
func (l *ledger) clearFunc(match func(Key) bool) (depended bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	version := l.latest.Add(1)
	for key, p := range l.histories {
		if match(key) && p.Value().clear(version) {
			depended = true
		}
	}
	return depended
}

// clear accepts a nil history, which nothing depends on.
func (h *history) clear(version uint64) (depended bool) {
	if h == nil {
		return false
	}
	h.cleared.Store(version)
	return h.depended.Load()
}

// recorder is a backend that enters its writes in their keys' histories. Only here
// is it known that a fetch was not revoked, and that no reader has seen it yet.
type recorder struct{ backends.Backend[Key, *Item] }

func recording(factory backends.Factory[Key, *Item]) backends.Factory[Key, *Item] {
	return func(opts backends.Options[Key, *Item]) (backends.Backend[Key, *Item], error) {
		backend, err := factory(opts)
		if err != nil || backend == nil {
			return nil, err
		}
		return recorder{backend}, nil
	}
}

func (r recorder) Set(e *backends.Entry[Key, *Item]) *backends.Entry[Key, *Item] {
	own := e.Value().own
	own.history.stored.Store(own.version)
	return r.Backend.Set(e)
}

// Delete outdates what it removes, since a fetch that says ErrNotFound stores
// nothing. An eviction does not come this way, and outdates nothing.
func (r recorder) Delete(key Key) *backends.Entry[Key, *Item] {
	e := r.Backend.Delete(key)
	if e != nil {
		own := e.Value().own
		own.history.stored.Store(own.version + 1) // no more than the key's next fetch has
	}
	return e
}

func (r recorder) Prune() {
	if pruner, ok := r.Backend.(backends.Pruner); ok {
		pruner.Prune()
	}
}
