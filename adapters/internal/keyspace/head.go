package keyspace

import (
	"context"
	"hash/maphash"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/convoy"
)

// Every entry is judged by its head, and a head lives on one server. Two things
// spare that server. Concurrent readers share a read of the head that begins after
// they have all asked, which is as good as each one's own. And with HeadTTL, a head
// that has been read is trusted for that long.

// trustedHeads is how many heads are remembered. A namespace has one place among
// them, by its hash, so two tenants that collide only cost each other a read.
const trustedHeads = 4096

// smallRead is the most keys in a read that shares its head. A larger one goes to
// the head's server in any case, and the head is a small part of it.
const smallRead = 16

// heads is how a Space spares the server of its heads. A trusted head is used only while
// its read began less than HeadTTL ago, and after the last ForgetHeads.
type heads struct {
	reads   convoy.Convoy[Namespace, struct{}, headRead]
	seed    maphash.Seed
	trusted []atomic.Pointer[trustedHead] // nil without HeadTTL
	epoch   atomic.Uint64                 // counts the calls of ForgetHeads
}

type headRead struct {
	slot Slot
	bad  error // why its bytes are of no use
}

// A trustedHead never changes.
type trustedHead struct {
	Slot
	readStart
}

// A readStart is taken before a head is read, and says how long that head is trusted.
type readStart struct {
	epoch uint64
	at    time.Time
}

func (h *heads) init(s *Space) {
	if s.opts.HeadTTL > 0 {
		h.seed = maphash.MakeSeed()
		h.trusted = make([]atomic.Pointer[trustedHead], trustedHeads)
	}
	h.reads.Run = func(ctx context.Context, ns Namespace, _ []struct{}) (read headRead) {
		values, errs := s.Get(ctx, []string{ns.Head()})
		read.bad = read.slot.fill(ns.Head(), values[0], errs.At(0))
		return read
	}
}

func (h *heads) place(head string) *atomic.Pointer[trustedHead] {
	return &h.trusted[maphash.String(h.seed, head)%trustedHeads]
}

// ForgetHeads ends the trust in every head that has been read, or is being read.
func (s *Space) ForgetHeads() { s.heads.epoch.Add(1) }

func (s *Space) readStart() readStart {
	if s.heads.trusted == nil {
		return readStart{}
	}
	return readStart{s.heads.epoch.Load(), s.opts.Clock.Now()}
}

// trust remembers a head that was read or written after before was taken.
func (s *Space) trust(head *Slot, before readStart) {
	if s.heads.trusted != nil && head.Kind == mark {
		t := &trustedHead{*head, before}
		t.identity, t.Payload = append([]byte(nil), t.identity...), nil // or it would keep the whole batch
		s.heads.place(head.Key).Store(t)
	}
}

// trusted returns ns's head if it may be used without a read, and otherwise nil.
func (s *Space) trusted(ns Namespace) *Slot {
	if s.heads.trusted == nil {
		return nil
	}
	t := s.heads.place(ns.Head()).Load()
	if t == nil || t.Key != ns.Head() || t.epoch != s.heads.epoch.Load() {
		return nil
	}
	if age := s.opts.Clock.Since(t.at); age < 0 || age >= s.opts.HeadTTL {
		return nil
	}
	return &t.Slot
}

// ensureHead makes sure that v has a head that will outlast an entry written now. It
// reports false if another process made the head first, and v must be read again.
func (s *Space) ensureHead(ctx context.Context, v *View) (bool, error) {
	head, exists := v.Head.Record, v.Head.Kind == mark
	if exists && s.lasts(&head, s.keep.get()) {
		return true, nil
	}
	if !exists {
		// Counting up from the last would bring old entries back after an eviction.
		head = Record{Generation: rand.Uint64()}
	}
	w := s.swapMark(&v.Head, head, s.keep.get())
	applied, err := s.Write(ctx, w)
	s.ForgetHeads()
	if applied[0] {
		v.Head = Written(w)
	}
	if exists && err != nil { // it is good for this read, and the next one tries again
		s.Report(ctx, "head", err)
		err = nil
	}
	return applied[0] || exists, err
}
