package keyspace

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/link"
)

// FenceTTL is how long a fence stays. While it does, a write that was prepared
// when the key was absent fails, however late it comes.
const FenceTTL = time.Minute

// Slot is a store key as one read found it. Its Kind is Empty unless it holds
// something that may be used; whether that has expired is for the caller to judge.
type Slot struct {
	Key string
	Record
	Err error // why the key could not be read

	// Foreign is a sound entry that this process cannot use, since another version of the
	// service wrote it. A write that has nothing better should put it back.
	Foreign *Record

	identity []byte // the first bytes that the key held; nil if it was absent
}

// Written returns the slot that w leaves behind when it is applied.
func Written(w store.Write) (slot Slot) {
	_ = slot.fill(w.Key, w.Value, nil) // w is one of ours
	return slot
}

// fill sets the slot from the result of a read, and returns why its bytes are of no use.
func (slot *Slot) fill(key string, held []byte, err error) (bad error) {
	slot.Key, slot.Err = key, err
	if held == nil {
		return nil
	}
	slot.identity = held[:min(len(held), identitySize)]
	return slot.decode(held)
}

// Same reports whether two reads of one key saw the same write, or both saw none.
func (slot *Slot) Same(other *Slot) bool {
	return (slot.identity == nil) == (other.identity == nil) && bytes.Equal(slot.identity, other.identity)
}

// Swap returns the write that stores r for ttl, if the key is still as it was read.
// It gives r a new token.
func (slot *Slot) Swap(r Record, ttl time.Duration) store.Write {
	r.Token = NewToken()
	return slot.write(&r, ttl)
}

// Rewrite is Swap with the slot's own record, token included. It is for renewing
// a lease, whose holder must know the token even when a renewal's outcome is unknown.
func (slot *Slot) Rewrite(ttl time.Duration) store.Write { return slot.write(&slot.Record, ttl) }

func (slot *Slot) write(r *Record, ttl time.Duration) store.Write {
	w := store.Write{Key: slot.Key, Value: r.encode(), TTL: max(ttl, 1), If: store.IfAbsent}
	if slot.identity != nil {
		w.If = store.IfPrefix
		w.Prefix = bytes.Clone(slot.identity)
	}
	return w
}

// blind returns w without its condition.
func blind(w store.Write) store.Write {
	w.If, w.Prefix = store.Always, nil
	return w
}

// Discard makes the slot a miss, but leaves any lease on it.
func (slot *Slot) Discard() {
	slot.Record = Record{Token: slot.Token, LeaseEnd: slot.LeaseEnd, Generation: slot.Generation}
}

// Fence removes distinct store keys of ns, and fails every write that was prepared
// for them before. A fence on the head removes the whole namespace.
//
// A full store empties a key that it cannot fence. That is no worse than evicting
// the fence, which any store may do, so it is no failure.
func (s *Space) Fence(ctx context.Context, ns Namespace, keys ...string) link.Errors {
	writes := make([]store.Write, len(keys))
	for i, key := range keys {
		slot := Slot{Key: key}
		writes[i] = blind(slot.Swap(Record{}, FenceTTL))
	}
	_, errs := s.Set(ctx, writes...)
	for i, err := range errs {
		if errors.Is(err, store.ErrFull) {
			errs[i] = nil
		}
	}
	if slices.Contains(keys, ns.Head()) {
		s.ForgetHeads()
	}
	return errs
}

// Reject reports why a slot's bytes are of no use, and makes it a miss.
// The report leaves the key out, since keys can be secret.
func (s *Space) Reject(ctx context.Context, slot *Slot, why error) {
	if slot.Kind != Empty {
		foreign := slot.Record
		slot.Foreign = &foreign
	}
	slot.Discard()
	err := fmt.Errorf("%w: stored bytes taken for a miss: %w", ErrCodec, why)
	if errors.Is(why, errSchema) { // every rollout brings these, and they are all alike
		s.Report(ctx, "schema", err)
	} else {
		s.report(ctx, "damage", 20, err)
	}
}

var errSchema = errors.New("schema version")
