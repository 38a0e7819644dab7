package fleet

import (
	"hash/maphash"
	"sync"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// maxUnstored bounds the unstored loads that a process remembers, to about 4 MB.
const maxUnstored = 100_000

// unstoredLoads are the loads whose results this process has answered with, but could not
// put in the store. The store may still have an older value for such a key, and the process
// must not go back to it. The local copy cannot see to that, since it may be gone by then.
//
// A key is forgotten once it has been written or invalidated. Keys and payloads are kept as
// hashes. It is safe for concurrent use.
type unstoredLoads struct {
	seed maphash.Seed

	mu    sync.Mutex
	byKey map[uint64]unstoredLoad // guarded by mu; nil when empty, since a map does not shrink
}

type unstoredLoad struct {
	began   keyspace.Time
	payload uint64 // 0 if the result had none
}

// NoteUnstored records that a load of a store key gave a result that may not be in the store.
// From now on, a record that was written before the load began is of no use to this process,
// unless it has the same payload. That is nil if the result has none. It does not block.
func (f *Fleet) NoteUnstored(name string, began keyspace.Time, payload []byte) {
	u := &f.unstored
	load := unstoredLoad{began: began}
	if payload != nil {
		load.payload = maphash.Bytes(u.seed, payload)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.byKey == nil {
		u.byKey = map[uint64]unstoredLoad{}
	}
	for key := range u.byKey { // in no order
		if len(u.byKey) < maxUnstored {
			break
		}
		delete(u.byKey, key)
	}
	u.byKey[maphash.String(u.seed, name)] = load
}

// supersedes reports whether this process has loaded something newer than slot holds.
func (u *unstoredLoads) supersedes(slot *keyspace.Slot) bool {
	u.mu.Lock()
	load, ok := u.byKey[maphash.String(u.seed, slot.Key)]
	u.mu.Unlock()
	if !ok || slot.Kind == keyspace.Empty || slot.Written >= load.began {
		return false
	}
	return slot.Kind != keyspace.Value || maphash.Bytes(u.seed, slot.Payload) != load.payload
}

func (u *unstoredLoads) forget(name string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.byKey, maphash.String(u.seed, name))
	if len(u.byKey) == 0 {
		u.byKey = nil
	}
}
