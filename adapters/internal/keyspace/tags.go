package keyspace

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
)

// Invalidations of tags are numbered. The head has the latest number and a log of
// the last few tags, and an entry has the number from before its load. So the read
// that fetches an entry can nearly always judge it too. For older entries each
// tag has a mark, with a number no earlier than its last invalidation.
//
// A version for each tag alone would be simpler, but it costs every read a second
// round trip, and it cannot fence a load, whose tags are known only at its end.
const (
	// LogSize is how many tags the head remembers. Every read carries them.
	LogSize = 64

	// MaxTags is the most tags on one entry.
	MaxTags = 1024

	// markMargin is how long a mark must outlive any entry written now.
	markMargin = 10 * time.Minute
)

// A maxDuration only grows. It is safe for concurrent use.
type maxDuration struct{ nanos atomic.Int64 }

func (d *maxDuration) get() time.Duration { return time.Duration(d.nanos.Load()) }

// Outlast makes heads outlast an entry that is stored for keep, from the next time
// that one is read for a write. It reports whether that is a change.
func (s *Space) Outlast(keep time.Duration) bool {
	for old := s.keep.get(); keep > old; old = s.keep.get() {
		if s.keep.nanos.CompareAndSwap(int64(old), int64(keep)) {
			return true
		}
	}
	return false
}

// lasts reports whether a head or mark will outlast an entry that is stored now for keep.
func (s *Space) lasts(r *Record, keep time.Duration) bool {
	return r.Expires >= s.Now().Add(keep).Add(markMargin)
}

// swapMark returns the write of a head or mark, to last twice as long as lasts asks.
func (s *Space) swapMark(slot *Slot, r Record, keep time.Duration) store.Write {
	now := s.Now()
	r.Kind, r.Written = mark, now
	r.Expires = max(r.Expires, now.Add(keep).Add(keep).Add(2*markMargin))
	return slot.Swap(r, r.Expires.Since(now))
}

// Marks is a head and the marks of some tags, as they were read. It does not change.
type Marks struct {
	head  Record
	marks map[Tag]*Slot
}

// lastUnlogged returns the number of the last invalidation that has left head's log.
func lastUnlogged(head *Record) uint64 {
	return head.Sequence - min(head.Sequence, uint64(len(head.Tags)))
}

// has reports whether tag has a mark of the head's generation.
func (m *Marks) has(tag Tag) bool {
	slot := m.marks[tag]
	return slot != nil && slot.Kind == mark && slot.Generation == m.head.Generation
}

// invalidated returns the latest number at which tag may have been invalidated.
func (m *Marks) invalidated(tag Tag) (n uint64) {
	n = lastUnlogged(&m.head) // for all that a missing mark can tell
	if m.has(tag) {
		n = m.marks[tag].Sequence
	}
	for i, logged := range slices.Backward(m.head.Tags) {
		if logged == tag {
			return max(n, lastUnlogged(&m.head)+uint64(i)+1)
		}
	}
	return n
}

// Allow reports whether neither the namespace nor any of r's tags has been
// invalidated since r was begun.
func (m *Marks) Allow(r *Record) bool {
	return m.head.Kind == mark && m.head.Generation == r.Generation &&
		!slices.ContainsFunc(r.Tags, func(tag Tag) bool { return m.invalidated(tag) > r.Sequence })
}

// markKeys returns the distinct ones of tags, and the store keys of their marks.
func markKeys(ns Namespace, tags []Tag) (distinct []Tag, keys []string) {
	distinct = slices.Compact(slices.Sorted(slices.Values(tags)))
	for _, tag := range distinct {
		keys = append(keys, ns.Tag(tag))
	}
	return distinct, keys
}

// newMarks returns a head with the slots of some tags' marks.
func newMarks(head Record, tags []Tag, slots []Slot) *Marks {
	m := &Marks{head: head, marks: make(map[Tag]*Slot, len(tags))}
	for i, tag := range tags {
		m.marks[tag] = &slots[i]
	}
	return m
}

// readMarks returns the marks of tags, and the head's slot. It fails only if the head
// cannot be read. A mark that cannot is as good as missing.
func (s *Space) readMarks(ctx context.Context, ns Namespace, tags []Tag) (*Marks, *Slot, error) {
	tags, keys := markKeys(ns, tags)
	v := s.fetch(ctx, ns, keys)
	if v.Head.Err != nil {
		return nil, nil, v.Head.Err
	}
	return newMarks(v.Head.Record, tags, v.Slots), &v.Head, nil
}

// DiscardInvalidated makes a miss of each entry that has an invalidated tag. It may take
// a round trip for a tagged entry that is older than the head's log.
func (s *Space) DiscardInvalidated(ctx context.Context, ns Namespace, v *View) {
	head := &v.Head.Record
	var old []*Slot
	for i := range v.Slots {
		entry := &v.Slots[i]
		switch {
		case len(entry.Tags) == 0:
		case sharesTag(loggedAfter(head, entry.Sequence), entry.Tags):
			entry.Discard()
		case entry.Sequence < lastUnlogged(head):
			old = append(old, entry)
		}
	}
	if len(old) > 0 && s.opts.HeadTTL > 0 { // without it, a read relies on nothing that was read before
		old = s.judgeByArchive(ctx, ns, head, old)
	}
	if len(old) > 0 {
		s.judgeByMarks(ctx, ns, head, old)
	}
}

// loggedAfter returns the tags in head's log whose invalidations have numbers above sequence.
func loggedAfter(head *Record, sequence uint64) []Tag {
	later := head.Sequence - min(head.Sequence, sequence)
	return head.Tags[uint64(len(head.Tags))-min(uint64(len(head.Tags)), later):]
}

// judgeByMarks fetches the marks of some entries, and makes a miss of those that they do not
// allow. The head that was read with the entries will do, since marks only move forward.
func (s *Space) judgeByMarks(ctx context.Context, ns Namespace, head *Record, entries []*Slot) {
	var tags []Tag
	for _, entry := range entries {
		tags = append(tags, entry.Tags...)
	}
	tags, keys := markKeys(ns, tags)
	slots := s.slots(ctx, keys)
	var storeErr error // with several servers, one that fails only leaves its marks missing
	if !s.ServerOf(keys[0]).Several() {
		storeErr = slots[0].Err
	}
	m := newMarks(*head, tags, slots)
	for _, entry := range entries {
		entry.Err = storeErr
		if storeErr != nil || !m.Allow(&entry.Record) {
			entry.Discard()
		}
	}
}

// TagLives holds, for each of some tags, the longest time for which an entry with it is stored.
type TagLives map[Tag]time.Duration

// Add counts an entry that has tags, and is stored for keep.
func (l TagLives) Add(tags []Tag, keep time.Duration) {
	for _, tag := range tags {
		l[tag] = max(l[tag], keep)
	}
}

// EnsureMarks makes sure that tags, which entries are about to carry, have marks that
// will outlive those. It returns them with the head, so that the entries can be judged.
//
// It reads again after writing. A tag may have been invalidated and its mark
// evicted in between, and then the mark just written is too old.
func (s *Space) EnsureMarks(ctx context.Context, ns Namespace, lives TagLives) (*Marks, error) {
	tags := slices.Collect(maps.Keys(lives))
	const repairs = 2 // a store too small to hold the marks must not hold us up
	for round := 0; ; round++ {
		m, _, err := s.readMarks(ctx, ns, tags)
		if err != nil || m.head.Kind != mark || round == repairs {
			return m, err
		}
		var writes []store.Write
		for tag, slot := range m.marks {
			n := m.invalidated(tag)
			good := m.has(tag) && slot.Sequence >= n && s.lasts(&slot.Record, lives[tag])
			if slot.Err == nil && !good {
				writes = append(writes, s.swapMark(slot, Record{Generation: m.head.Generation, Sequence: n}, lives[tag]))
			}
		}
		if len(writes) == 0 {
			return m, nil
		}
		applied, err := s.Write(ctx, writes...)
		if err != nil && !slices.Contains(applied, true) {
			return m, nil // a missing mark costs a miss at worst
		}
	}
}

// InvalidateTag ends every entry that has tag and was begun before the call.
//
// It writes the head's log and then the tag's mark. If only the mark's server is
// down, it fails but reports that the log is written, and readers obey that for as
// long as the tag stays in it. Pass that to the next try, which then waits for the
// mark's server and does not fill the log meanwhile.
func (s *Space) InvalidateTag(ctx context.Context, ns Namespace, tag Tag, wasLogged bool) (isLogged bool, err error) {
	defer s.ForgetHeads()
	var logged Record // the head that has tag in its log
	// write falls back on removing the key, which invalidates more but needs no room.
	write := func(w store.Write) (applied, removed bool, err error) {
		results, err := s.Write(ctx, w)
		if errors.Is(err, store.ErrFull) {
			err = s.Fence(ctx, ns, w.Key).First()
			removed = err == nil
		}
		return results[0], removed, err
	}
	err = Retry(ctx, func() (bool, error) {
		m, head, err := s.readMarks(ctx, ns, []Tag{tag})
		if err != nil || m.head.Kind != mark {
			return true, err // with no head there are no entries
		}
		slot := m.marks[tag]
		if logged.Kind != mark && (slot.Err == nil || !wasLogged) {
			next := m.head
			next.Sequence++
			next.Tags = append(next.Tags[max(0, len(next.Tags)+1-LogSize):], tag)
			applied, removed, err := write(s.swapMark(head, next, s.keep.get()))
			if !applied {
				return removed, err
			}
			logged = next
			s.archiveLog(ctx, ns, &logged)
		}
		if slot.Err != nil {
			return true, slot.Err
		}
		if m.head.Generation != logged.Generation || m.has(tag) && slot.Sequence >= logged.Sequence {
			return true, nil
		}
		applied, removed, err := write(s.swapMark(slot, Record{Generation: logged.Generation, Sequence: logged.Sequence}, s.opts.Keep))
		return applied || removed, err
	})
	return wasLogged || logged.Kind == mark, err
}

// CheckTags fails if there are too many tags for one entry.
func CheckTags(tags []Tag) error {
	if len(tags) > MaxTags {
		return fmt.Errorf("%w: it has %d tags, and the limit is %d", store.ErrTooLarge, len(tags), MaxTags)
	}
	return nil
}
