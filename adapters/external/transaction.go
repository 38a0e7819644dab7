package external

import (
	"context"
	"sync"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// transaction is the access of Mode Transactional: one request's view of one
// namespace, with the writes that it holds back.
type transaction[V any] struct {
	*direct[V]

	mu      sync.Mutex // guards the fields below, which are fixed once ended is set
	ended   bool
	entries map[string]*buffered
	cleared bool // RemoveAll was called
	writes  int  // counts the request's writes, so that a load can tell if one overtook it
}

// buffered is one key of a transaction.
type buffered struct {
	memo                      // what the request sees
	intent     intent         // what commit is to do
	written    int            // the count at the key's last write
	seen       *keyspace.Slot // what the store held when first read, or nil
	generation uint64         // the namespace's, at that read
}

type intent uint8

const (
	leave   intent = iota
	offer          // store a loaded value, unless the key has changed
	replace        // store the value, or invalidate the key if it has changed
	drop           // invalidate the key
)

// with runs fn under mu, unless the work has ended or has no room for keys.
func (t *transaction[V]) with(keys []string, fn func()) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended {
		return ErrNoWork
	}
	if err := room(t.entries, keys, t.cache.opts.MaxRequestKeys); err != nil {
		return err
	}
	fn()
	return nil
}

// entryLocked returns key's entry, which begins as m.
func (t *transaction[V]) entryLocked(key string, m memo) *buffered {
	e := t.entries[key]
	if e == nil {
		e = new(buffered)
		if !t.cleared {
			e.memo = m
		}
		t.entries[key] = e
	}
	return e
}

// writeLocked changes what the request sees of key.
func (t *transaction[V]) writeLocked(key string, m memo, what intent) {
	t.writes++
	e := t.entryLocked(key, m)
	e.memo, e.intent, e.written = m, what, t.writes
}

// see returns what the request sees of keys. First it reads from the store those
// for which need, given their entry or nil, says so. If a server fails, it returns
// the error beside what it does know.
func (t *transaction[V]) see(ctx context.Context, keys []string, need func(*buffered) bool) ([]memo, map[string]result[V], error) {
	var unread []string
	err := t.with(keys, func() { unread, _ = pick(keys, func(i int) bool { return need(t.entries[keys[i]]) }) })
	if err != nil {
		return nil, nil, err
	}
	var view keyspace.View
	if len(unread) > 0 {
		view = t.cache.space.ReadForLoad(ctx, t.ns, unread)
	}
	results := t.lookUp(ctx, view)
	memos, decoded := make([]memo, len(keys)), make(map[string]result[V], len(unread))
	err = t.with(keys, func() {
		for i, key := range unread {
			decoded[key] = results[i]
			if results[i].unread {
				continue
			}
			if e := t.entryLocked(key, results[i].memo); e.seen == nil {
				e.seen, e.generation = &view.Slots[i], view.Head.Generation
			}
		}
		for i, key := range keys {
			if !decoded[key].unread {
				memos[i] = t.entryLocked(key, memo{}).memo
			}
		}
	})
	if err != nil {
		return nil, nil, err
	}
	return memos, decoded, view.Err()
}

// unknown is the need of a plain read. It runs under mu.
func (t *transaction[V]) unknown(e *buffered) bool { return e == nil && !t.cleared }

func (t *transaction[V]) get(ctx context.Context, keys []string) ([]result[V], error) {
	memos, decoded, err := t.see(ctx, keys, t.unknown)
	if memos == nil {
		return nil, err
	}
	return t.cache.recall(keys, memos, decoded, err)
}

func (t *transaction[V]) getOrLoad(ctx context.Context, keys []string, load loader[V]) ([]result[V], error) {
	// Even a key that this request has removed is read before it is loaded. Its
	// value stays hidden, but commit can then tell if the load has been overtaken.
	began := 0
	memos, decoded, err := t.see(ctx, keys, func(e *buffered) bool {
		began = t.writes
		return e == nil || !e.found && e.seen == nil
	})
	if err != nil {
		return nil, err
	}
	if missing, at := pick(keys, func(i int) bool { return !memos[i].found }); len(missing) > 0 {
		loaded, err := load(missing)
		if err != nil {
			return nil, err
		}
		if err := t.with(nil, func() {
			for n, key := range missing {
				decoded[key] = loaded[n]
				memos[at[n]] = t.keepLocked(key, loaded[n].memo, began)
			}
		}); err != nil {
			return nil, err
		}
	}
	return t.cache.recall(keys, memos, decoded, nil)
}

// keepLocked buffers a loaded value, unless the request has written key since the count
// was began. It returns what to answer with.
func (t *transaction[V]) keepLocked(key string, loaded memo, began int) memo {
	switch e := t.entries[key]; {
	case e.found:
		return e.memo
	case e.written > began:
	case e.intent == drop:
		t.writeLocked(key, loaded, replace) // an offer would leave the removed value in the store
	default:
		t.writeLocked(key, loaded, offer)
	}
	return loaded
}

func (t *transaction[V]) put(ctx context.Context, key string, payload []byte, policy Policy) (stored bool, err error) {
	keys := []string{key}
	if policy != Always {
		if _, _, err := t.see(ctx, keys, t.unknown); err != nil {
			return false, err
		}
	}
	err = t.with(keys, func() {
		stored = policy.allows(t.entryLocked(key, memo{}).found)
		if stored {
			t.writeLocked(key, memo{true, payload}, replace)
		}
	})
	return stored, err
}

func (t *transaction[V]) putMany(_ context.Context, keys []string, payloads [][]byte) error {
	return t.with(keys, func() {
		for i, key := range keys {
			t.writeLocked(key, memo{true, payloads[i]}, replace)
		}
	})
}

func (t *transaction[V]) remove(_ context.Context, keys []string) error {
	return t.with(keys, func() {
		for _, key := range keys {
			t.writeLocked(key, memo{}, drop)
		}
	})
}

func (t *transaction[V]) removeAll(context.Context) error {
	return t.with(nil, func() {
		t.cleared = true
		for key := range t.entries {
			t.writeLocked(key, memo{}, leave)
		}
	})
}
