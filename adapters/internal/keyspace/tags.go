package keyspace

import (
	"context"
	"slices"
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

// lasts reports whether a head or mark has no need of renewing.
func (s *Space) lasts(r *Record) bool { return r.Expires >= s.Now().Add(s.opts.Keep).Add(markMargin) }

// swapMark returns the write of a head or mark, to last twice as long as it must.
func (s *Space) swapMark(slot *Slot, r Record) store.Write {
	now := s.Now()
	r.Kind, r.Written = mark, now
	r.Expires = max(r.Expires, now.Add(s.opts.Keep).Add(s.opts.Keep).Add(2*markMargin))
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

// readMarks returns the marks of tags, and the head's slot.
func (s *Space) readMarks(ctx context.Context, ns Namespace, tags []Tag) (*Marks, *Slot, error) {
	tags = slices.Compact(slices.Sorted(slices.Values(tags)))
	keys := make([]string, len(tags))
	for i, tag := range tags {
		keys[i] = ns.Tag(tag)
	}
	v, err := s.fetch(ctx, ns, keys)
	if err != nil {
		return nil, nil, err
	}
	m := &Marks{head: v.Head.Record, marks: make(map[Tag]*Slot, len(tags))}
	for i, tag := range tags {
		m.marks[tag] = &v.Slots[i]
	}
	return m, &v.Head, nil
}

// discardInvalidated makes a miss of each entry that has an invalidated tag.
func (s *Space) discardInvalidated(ctx context.Context, ns Namespace, v *View) error {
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
		return nil
	}
	m, _, err := s.readMarks(ctx, ns, tags)
	for _, slot := range doubtful {
		if err != nil || !m.Allow(&slot.Record) {
			slot.Discard()
		}
	}
	return err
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
			if n := m.invalidated(tag); !m.has(tag) || slot.Sequence < n || !s.lasts(&slot.Record) {
				writes = append(writes, s.swapMark(slot, Record{Generation: m.head.Generation, Sequence: n}))
			}
		}
		if len(writes) == 0 {
			return m, nil
		}
		if _, err := s.Write(ctx, writes...); err != nil {
			return nil, err
		}
	}
}

// InvalidateTag ends every entry that has tag and was begun before the call.
func (s *Space) InvalidateTag(ctx context.Context, ns Namespace, tag Tag) error {
	var logged Record // the head that has tag in its log
	return Retry(ctx, func() (bool, error) {
		m, head, err := s.readMarks(ctx, ns, []Tag{tag})
		if err != nil || m.head.Kind != mark {
			return true, err // with no head there are no entries
		}
		if logged.Kind != mark {
			next := m.head
			next.Sequence++
			next.Tags = append(next.Tags[max(0, len(next.Tags)+1-LogSize):], tag)
			if applied, err := s.Write(ctx, s.swapMark(head, next)); !applied[0] {
				return false, err
			}
			logged = next
		}
		slot := m.marks[tag]
		if m.head.Generation != logged.Generation || m.has(tag) && slot.Sequence >= logged.Sequence {
			return true, nil
		}
		applied, err := s.Write(ctx, s.swapMark(slot, Record{Generation: logged.Generation, Sequence: logged.Sequence}))
		return applied[0], err
	})
}
