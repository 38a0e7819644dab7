package keyspace

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
)

// View is what one read found: the head, and a slot for each key.
type View struct {
	Head  Slot
	Slots []Slot
}

// Err returns the first reason why a slot could not be read.
func (v *View) Err() error {
	err := v.Head.Err
	for i := 0; err == nil && i < len(v.Slots); i++ {
		err = v.Slots[i].Err
	}
	return err
}

// fail makes every slot one that could not be read.
func (v *View) fail(err error) {
	v.Head.Err = err
	for i := range v.Slots {
		v.Slots[i] = Slot{Key: v.Slots[i].Key, Err: err}
	}
}

// current reports whether r belongs to the head's generation.
func (v *View) current(r *Record) bool {
	return v.Head.Kind == mark && r.Generation == v.Head.Generation
}

// slots reads keys, and judges only their bytes.
func (s *Space) slots(ctx context.Context, keys []string) []Slot {
	values, errs := s.Get(ctx, keys)
	slots := make([]Slot, len(keys))
	for i, key := range keys {
		if bad := slots[i].fill(key, values[i], errs.At(i)); bad != nil {
			s.Reject(ctx, &slots[i], bad)
		}
	}
	return slots
}

// fetch reads the head and keys, in one round trip.
func (s *Space) fetch(ctx context.Context, ns Namespace, keys []string) View {
	slots := s.slots(ctx, append(append(make([]string, 0, 1+len(keys)), ns.Head()), keys...))
	return View{slots[0], slots[1:]}
}

// fetchSparingHead is fetch that spares the head's server where it can.
func (s *Space) fetchSparingHead(ctx context.Context, ns Namespace, keys []string) (v View) {
	if head := s.trusted(ns); head != nil {
		v = View{*head, s.slots(ctx, keys)}
		// An entry of another generation may mean that the head has been replaced.
		if !slices.ContainsFunc(v.Slots, func(slot Slot) bool { return slot.Generation != 0 && slot.Generation != head.Generation }) {
			return v
		}
	}
	before := s.readStart()
	if len(keys) <= smallRead && s.ServerOf(ns.Head()).Several() {
		trip, _ := s.heads.reads.Join(ctx, ns, struct{}{})
		v.Slots = s.slots(ctx, keys)
		read, err := trip.Wait(ctx)
		v.Head = read.slot
		if err != nil {
			v.Head.Err = s.Classify(err)
		} else if read.bad != nil {
			s.Reject(ctx, &v.Head, read.bad)
		}
	} else {
		v = s.fetch(ctx, ns, keys)
	}
	s.trust(&v.Head, before)
	return v
}

// discardOthers makes a miss of each entry that is of another generation or schema.
func (s *Space) discardOthers(ctx context.Context, v View) View {
	if v.Head.Err != nil {
		v.fail(v.Head.Err)
	}
	for i := range v.Slots {
		switch slot := &v.Slots[i]; {
		case !v.current(&slot.Record) || slot.Kind == mark:
			slot.Record = Record{}
		case slot.Kind != Empty && slot.Schema != s.opts.Schema:
			s.Reject(ctx, slot, fmt.Errorf("%w %d, want %d", errSchema, slot.Schema, s.opts.Schema))
		}
	}
	return v
}

// Read returns the entries at some store keys, in one round trip. A cache whose
// entries may have tags must then call DiscardInvalidated.
func (s *Space) Read(ctx context.Context, ns Namespace, keys []string) View {
	return s.discardOthers(ctx, s.fetchSparingHead(ctx, ns, keys))
}

// ReadForLoad is Read for a caller that may go on to store a loaded value. If the
// namespace has no head it makes one, so that a removal of everything from now on
// is noticed.
func (s *Space) ReadForLoad(ctx context.Context, ns Namespace, keys []string) View {
	return s.readWithHead(ctx, func() View { return s.fetchSparingHead(ctx, ns, keys) })
}

// ReadForWrite is ReadForLoad that always reads the head itself. A value stored
// under a head that has been replaced is lost, which only a load can afford.
func (s *Space) ReadForWrite(ctx context.Context, ns Namespace, keys []string) View {
	return s.readWithHead(ctx, func() View {
		before := s.readStart()
		v := s.fetch(ctx, ns, keys)
		s.trust(&v.Head, before)
		return v
	})
}

// readWithHead reads with fetch, until the namespace has a head that will outlast an entry.
func (s *Space) readWithHead(ctx context.Context, fetch func() View) (v View) {
	if err := Retry(ctx, func() (bool, error) {
		v = s.discardOthers(ctx, fetch())
		if v.Head.Err != nil {
			return true, nil
		}
		return s.ensureHead(ctx, &v)
	}); err != nil {
		v.fail(err)
	}
	return v
}

// Entry returns the record for a value that was begun after head was read.
func (s *Space) Entry(head *Slot, item Item) Record {
	now := cmp.Or(item.Written, s.Now())
	return Record{
		Kind: Value, Schema: s.opts.Schema, Written: now, Expires: now.Add(item.TTL),
		Generation: head.Generation, Sequence: head.Sequence, Tags: item.Tags, Payload: item.Payload,
	}
}

// Item is a value to store.
type Item struct {
	Key     string // a store key
	Payload []byte
	Tags    []Tag
	Written Time // 0 means now
	TTL     time.Duration
	Grace   time.Duration // how long it is stored past its TTL
}

// Keep returns how long the item is stored.
func (item *Item) Keep() time.Duration { return time.Duration(Time(item.TTL).Add(item.Grace)) }

// Put stores items under distinct keys, whatever the keys hold. It returns the
// token of each key that it wrote, and goes on with the others if one fails.
//
// It still swaps, so that a late copy of its write cannot undo a later one. Only
// when it keeps losing races does it write blindly, so that it always ends.
func (s *Space) Put(ctx context.Context, ns Namespace, items ...Item) (tokens map[string]Token, failed error) {
	const swaps = 3
	tokens = make(map[string]Token, len(items))
	for attempt := 0; len(items) > 0 && attempt <= swaps; attempt++ {
		keys := make([]string, len(items))
		tags := TagLives{}
		for i, item := range items {
			keys[i] = item.Key
			tags.Add(item.Tags, item.Keep())
		}
		v := s.ReadForWrite(ctx, ns, keys)
		failed = cmp.Or(failed, v.Err())
		if v.Head.Err == nil && len(tags) > 0 {
			if _, err := s.EnsureMarks(ctx, ns, tags); err != nil {
				return tokens, err
			}
		}
		var sent []Item
		var writes []store.Write
		for i, item := range items {
			if v.Slots[i].Err != nil {
				continue
			}
			w := v.Slots[i].Swap(s.Entry(&v.Head, item), item.Keep())
			if attempt == swaps {
				w = blind(w)
			}
			sent = append(sent, item)
			writes = append(writes, w)
		}
		applied, errs := s.Set(ctx, writes...)
		failed = cmp.Or(failed, errs.First())
		items = nil // those that lost a race go round again
		for i, item := range sent {
			if applied[i] {
				tokens[item.Key] = Token(writes[i].Value[4:identitySize])
			} else if errs.At(i) == nil {
				items = append(items, item)
			}
		}
	}
	return tokens, failed
}

// Retry repeats a read and a swap until it is done or fails. After the first few
// lost races it pauses at random, to let the rivals through.
func Retry(ctx context.Context, attempt func() (done bool, err error)) error {
	const eager, most = 3, 100
	for n := range most {
		if n >= eager {
			select {
			case <-time.After(rand.N(time.Duration(n) * time.Millisecond)):
			case <-ctx.Done(): // attempt reports it
			}
		}
		if done, err := attempt(); done || err != nil {
			return err
		}
	}
	return fmt.Errorf("%w: the key changed %d times in a row", ErrConflict, most)
}
