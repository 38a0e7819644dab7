package resource

import (
	"runtime"
	"sync"
	"sync/atomic"
	"weak"

	"github.com/cortado-cache/cortado/backends"
)

// A ledger tells a compound whether anything that it was built from has been refetched.
//
// Each fetch takes a version from one counter as it starts. A key's history holds the
// version last stored, and a compound remembers the history and version of everything
// beneath it. One comparison then covers a refetch during the build or after it, at
// any depth, and of a result since pruned.
//
// Tags see to clearing, but cannot do this. A compound's own rebuild refetches its
// expired dependencies, and invalidating their tags would revoke that very rebuild.
type ledger struct {
	latest atomic.Uint64 // the last version given out

	// From each Key to a weak.Pointer[history]. A history is needed for as long as a
	// result, a fetch or a compound holds it, which is what the garbage collector knows.
	histories sync.Map
}

// A history is what has happened to one key.
type history struct {
	key    Key
	stored atomic.Uint64 // the version last stored; written under the cache's write lock
}

// A use is one version of one key.
type use struct {
	history *history
	version uint64
	lacked  bool // the compound asked for the key, and did without
}

// historyOf returns key's history, and begins one if nothing holds any.
func (l *ledger) historyOf(key Key) *history {
	for {
		if p, ok := l.histories.Load(key); ok {
			if h := p.(weak.Pointer[history]).Value(); h != nil {
				return h
			}
			l.histories.CompareAndDelete(key, p)
		}
		h := &history{key: key}
		if _, lost := l.histories.LoadOrStore(key, weak.Make(h)); !lost {
			runtime.AddCleanup(h, func(p weak.Pointer[history]) { l.histories.CompareAndDelete(key, p) }, weak.Make(h))
			return h
		}
	}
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

func (r recorder) Prune() {
	if pruner, ok := r.Backend.(backends.Pruner); ok {
		pruner.Prune()
	}
}
