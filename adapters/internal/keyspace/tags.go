package keyspace

import (
	"context"
	"errors"
	"fmt"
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

// longest is the longest time for which this process has stored an entry.
type longest struct{ nanos atomic.Int64 }

func (l *longest) get() time.Duration { return time.Duration(l.nanos.Load()) }

// Outlast makes heads and marks outlast an entry that is stored for keep, from the
// next time that one is read for a write. It reports whether that is a change.
func (s *Space) Outlast(keep time.Duration) bool {
	for old := s.keep.get(); keep > old; old = s.keep.get() {
		if s.keep.nanos.CompareAndSwap(int64(old), int64(keep)) {
			return true
		}
	}
	return false
}

// lasts reports whether a head or mark has no need of renewing.
func (s *Space) lasts(r *Record) bool { return r.Expires >= s.Now().Add(s.keep.get()).Add(markMargin) }

// swapMark returns the write of a head or mark, to last twice as long as it must.
func (s *Space) swapMark(slot *Slot, r Record) store.Write {
	now, keep := s.Now(), s.keep.get()
	r.Kind, r.Written = mark, now
	r.Expires = max(r.Expires, now.Add(keep).Add(keep).Add(2*markMargin))
	return slot.Swap(r, r.Expires.Since(now))
}

// Marks is a head and the marks of some tags.
type Marks struct {
	head  Record
	marks map[Tag]*Slot
}

// forgotten returns the number of the last invalidation that has left the log.
func (m *Marks) forgotten() uint64 {
	return m.head.Sequence - min(m.head.Sequence, uint64(len(m.head.Tags)))
}

func (m *Marks) has(tag Tag) bool {
	slot := m.marks[tag]
	return slot != nil && slot.Kind == mark && slot.Generation == m.head.Generation
}

// invalidated returns the latest number at which tag may have been invalidated.
func (m *Marks) invalidated(tag Tag) (n uint64) {
	if n = m.forgotten(); m.has(tag) {
		n = m.marks[tag].Sequence
	}
	for i, logged := range slices.Backward(m.head.Tags) {
		if logged == tag {
			return max(n, m.forgotten()+uint64(i)+1)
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

// readMarks returns the marks of tags, and the head's slot. It fails only if the head
// cannot be read. A mark that cannot is as good as missing.
func (s *Space) readMarks(ctx context.Context, ns Namespace, tags []Tag) (*Marks, *Slot, error) {
	tags = slices.Compact(slices.Sorted(slices.Values(tags)))
	keys := make([]string, len(tags))
	for i, tag := range tags {
		keys[i] = ns.Tag(tag)
	}
	v := s.fetch(ctx, ns, keys)
	if v.Head.Err != nil {
		return nil, nil, v.Head.Err
	}
	m := &Marks{head: v.Head.Record, marks: make(map[Tag]*Slot, len(tags))}
	for i, tag := range tags {
		m.marks[tag] = &v.Slots[i]
	}
	return m, &v.Head, nil
}

// DiscardInvalidated makes a miss of each entry that has an invalidated tag. It takes
// a round trip only for a tagged entry that is older than the head's log.
func (s *Space) DiscardInvalidated(ctx context.Context, ns Namespace, v *View) {
	log := Marks{head: v.Head.Record}
	var doubtful []*Slot
	var tags []Tag
	for i := range v.Slots {
		switch slot := &v.Slots[i]; {
		case len(slot.Tags) == 0 || log.Allow(&slot.Record):
		case slot.Sequence >= log.forgotten():
			slot.Discard()
		default:
			doubtful, tags = append(doubtful, slot), append(tags, slot.Tags...)
		}
	}
	if len(doubtful) == 0 {
		return
	}
	m, _, err := s.readMarks(ctx, ns, tags)
	for _, slot := range doubtful {
		if slot.Err = err; err != nil || !m.Allow(&slot.Record) {
			slot.Discard()
		}
	}
}

// Mark makes sure that tags, which an entry is about to carry, have marks that
// will outlive it. It returns them with the head, so that the entry can be judged.
//
// It reads again after writing. A tag may have been invalidated and its mark
// evicted in between, and then the mark just written is too old.
func (s *Space) Mark(ctx context.Context, ns Namespace, tags []Tag) (*Marks, error) {
	const repairs = 2 // a store too small to hold the marks must not hold us up
	for round := 0; ; round++ {
		m, _, err := s.readMarks(ctx, ns, tags)
		if err != nil || m.head.Kind != mark || round == repairs {
			return m, err
		}
		var writes []store.Write
		for tag, slot := range m.marks {
			if n := m.invalidated(tag); slot.Err == nil && (!m.has(tag) || slot.Sequence < n || !s.lasts(&slot.Record)) {
				writes = append(writes, s.swapMark(slot, Record{Generation: m.head.Generation, Sequence: n}))
			}
		}
		if len(writes) == 0 {
			return m, nil
		}
		if applied, err := s.Write(ctx, writes...); err != nil && !slices.Contains(applied, true) {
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
			if applied, removed, err := write(s.swapMark(head, next)); !applied {
				return removed, err
			}
			logged = next
		}
		if slot.Err != nil {
			return true, slot.Err
		}
		if m.head.Generation != logged.Generation || m.has(tag) && slot.Sequence >= logged.Sequence {
			return true, nil
		}
		applied, removed, err := write(s.swapMark(slot, Record{Generation: logged.Generation, Sequence: logged.Sequence}))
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
