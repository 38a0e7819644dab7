package keyspace

import (
	"context"
	"slices"
	"sync/atomic"
	"time"
)

// The archive holds the invalidations of tags that have left the head's log. With it, a
// reader judges an old entry from memory, where it would have had to fetch the entry's marks.
//
// Page n is a copy of the log as it was when the head's Sequence reached n*LogSize. Pages
// reuse a fixed number of store keys. Any of them may be missing, since it may have
// been evicted, and older releases write none. A reader then falls back on the marks.
const (
	archivePages = 32

	// pageTTL is how long a page that has been read is remembered. Its content is fixed,
	// unless a failover loses the last invalidations, whose numbers are then used again.
	pageTTL = time.Minute
)

// A page is what one read of a page's key found. It never changes.
type page struct {
	id     pageID
	readAt Time
	tags   []Tag // LogSize of them, the oldest first; nil if the page is missing
}

type pageID struct {
	ns                 Namespace
	generation, number uint64
}

// archive remembers the pages that have been read. It is safe for concurrent use.
type archive [archivePages]atomic.Pointer[page]

// ForgetArchive has the archive's pages read again.
func (s *Space) ForgetArchive() {
	for i := range s.archive {
		s.archive[i].Store(nil)
	}
}

// pageOf returns the number of the page that has the invalidation numbered sequence.
func pageOf(sequence uint64) uint64 { return (sequence + LogSize - 1) / LogSize }

// archiveLog saves the log of a head that has just been written, if that makes a page.
// A failure only leaves the page missing.
func (s *Space) archiveLog(ctx context.Context, ns Namespace, head *Record) {
	if head.Sequence%LogSize != 0 {
		return
	}
	r := Record{Generation: head.Generation, Sequence: head.Sequence, Tags: head.Tags}
	slot := Slot{Key: ns.page(pageOf(head.Sequence))}
	_, _ = s.Write(ctx, blind(s.swapMark(&slot, r, s.opts.Keep)))
}

// judgeByArchive settles what it can of entries that are older than head's log. It makes
// a miss of those that have an invalidated tag, and returns those that it cannot judge.
func (s *Space) judgeByArchive(ctx context.Context, ns Namespace, head *Record, entries []*Slot) (unjudged []*Slot) {
	last := pageOf(lastUnlogged(head))
	reach := last - min(last, archivePages-1) + 1 // the first page whose key cannot have been reused
	first := last + 1
	for _, entry := range entries {
		if n := pageOf(entry.Sequence + 1); n >= reach {
			first = min(first, n)
		}
	}
	pages := s.readPages(ctx, ns, head.Generation, first, last)
	for _, entry := range entries {
		n := pageOf(entry.Sequence + 1)
		switch {
		case n < first || slices.ContainsFunc(pages[n-first:], (*page).missing):
			unjudged = append(unjudged, entry)
		case slices.ContainsFunc(pages[n-first:], entry.invalidatedIn):
			entry.Discard()
		}
	}
	return unjudged
}

func (p *page) missing() bool { return p.tags == nil }

// invalidatedIn reports whether p has an invalidation of one of r's tags, from after r was begun.
func (r *Record) invalidatedIn(p *page) bool {
	before := (p.id.number - 1) * LogSize // invalidations in earlier pages
	return sharesTag(p.tags[max(r.Sequence, before)-before:], r.Tags)
}

func sharesTag(a, b []Tag) bool {
	return slices.ContainsFunc(a, func(tag Tag) bool { return slices.Contains(b, tag) })
}

// readPages returns the pages numbered first to last. It takes a round trip unless all are remembered.
func (s *Space) readPages(ctx context.Context, ns Namespace, generation, first, last uint64) (pages []*page) {
	now := s.Now()
	var unread []*page
	var keys []string
	for n := first; n <= last; n++ {
		id := pageID{ns, generation, n}
		p := s.archive[n%archivePages].Load()
		if p == nil || p.id != id || now < p.readAt || now.Since(p.readAt) >= pageTTL {
			p = &page{id: id, readAt: now}
			unread = append(unread, p)
			keys = append(keys, ns.page(n))
		}
		pages = append(pages, p)
	}
	for i, slot := range s.slots(ctx, keys) {
		p := unread[i]
		if slot.Kind == mark && slot.Generation == generation && slot.Sequence == p.id.number*LogSize && len(slot.Tags) == LogSize {
			p.tags = slot.Tags
		}
		s.archive[p.id.number%archivePages].Store(p)
	}
	return pages
}
