package keyspace

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
)

// View is what one read found: the head, and a slot for each key.
type View struct {
	Head  Slot
	Slots []Slot
}

// fetch reads the head and keys, in one round trip, and judges only their bytes.
func (s *Space) fetch(ctx context.Context, ns Namespace, keys []string) (View, error) {
	all := append(append(make([]string, 0, 1+len(keys)), ns.Head()), keys...)
	values, err := s.get(ctx, all)
	if err != nil {
		return View{}, err
	}
	v := View{Slots: make([]Slot, len(keys))}
	for i, key := range all {
		slot := &v.Head
		if i > 0 {
			slot = &v.Slots[i-1]
		}
		if err := slot.fill(key, values[i]); err != nil {
			s.Reject(slot, err)
		}
	}
	return v, nil
}

// current reports whether r belongs to the head's generation.
func (v *View) current(r *Record) bool {
	return v.Head.Kind == mark && r.Generation == v.Head.Generation
}

// Read returns the entries at some store keys. It takes one round trip, and a
// second only for a tagged entry that is older than the head's log.
func (s *Space) Read(ctx context.Context, ns Namespace, keys []string) (View, error) {
	v, err := s.fetch(ctx, ns, keys)
	if err != nil {
		return View{}, err
	}
	for i := range v.Slots {
		switch slot := &v.Slots[i]; {
		case !v.current(&slot.Record) || slot.Kind == mark:
			slot.Record = Record{}
		case slot.Kind != Empty && slot.Schema != s.opts.Schema:
			s.Reject(slot, fmt.Errorf("schema version %d, want %d", slot.Schema, s.opts.Schema))
		}
	}
	err = s.discardInvalidated(ctx, ns, &v)
	return v, err
}

// Prepare is Read for a caller that may go on to write. If the namespace has no
// head it makes one, so that a removal of everything from now on is noticed.
func (s *Space) Prepare(ctx context.Context, ns Namespace, keys []string) (v View, err error) {
	err = Retry(ctx, func() (bool, error) {
		if v, err = s.Read(ctx, ns, keys); err != nil {
			return false, err
		}
		head, exists := v.Head.Record, v.Head.Kind == mark
		if exists && s.lasts(&head) {
			return true, nil
		}
		if !exists {
			// Counting up from the last would bring old entries back after an eviction.
			head = Record{Generation: rand.Uint64()}
		}
		w := s.swapMark(&v.Head, head)
		applied, err := s.Write(ctx, w)
		if applied[0] {
			v.Head = Written(w)
		}
		return applied[0] || exists, err
	})
	return v, err
}

// Entry returns the record for a value that was begun after head was read.
func (s *Space) Entry(head *Slot, payload []byte, tags []Tag) Record {
	now := s.Now()
	return Record{
		Kind: Value, Schema: s.opts.Schema, Written: now, Expires: now.Add(s.opts.TTL),
		Generation: head.Generation, Sequence: head.Sequence, Tags: tags, Payload: payload,
	}
}

// Item is a value for Put.
type Item struct {
	Key     string // a store key
	Payload []byte
	Tags    []Tag
}

// Put stores items under distinct keys for ttl, whatever the keys hold.
//
// It still swaps, so that a late copy of its write cannot undo a later one. Only
// when it keeps losing races does it write blindly, so that it always ends.
func (s *Space) Put(ctx context.Context, ns Namespace, items []Item, ttl time.Duration) error {
	const swaps = 3
	for attempt := 0; len(items) > 0; attempt++ {
		keys := make([]string, len(items))
		var tags []Tag
		for i, item := range items {
			keys[i], tags = item.Key, append(tags, item.Tags...)
		}
		v, err := s.Prepare(ctx, ns, keys)
		if err == nil && len(tags) > 0 {
			_, err = s.Mark(ctx, ns, tags)
		}
		if err != nil {
			return err
		}
		writes := make([]store.Write, len(items))
		for i, item := range items {
			writes[i] = v.Slots[i].Swap(s.Entry(&v.Head, item.Payload, item.Tags), ttl)
			if attempt == swaps {
				writes[i].If, writes[i].Prefix = store.Always, nil
			}
		}
		applied, err := s.Write(ctx, writes...)
		if err != nil || attempt == swaps {
			return err
		}
		var lost []Item
		for i, item := range items {
			if !applied[i] {
				lost = append(lost, item)
			}
		}
		items = lost
	}
	return nil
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
