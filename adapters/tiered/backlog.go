package tiered

import (
	"context"
	"slices"
	"sync"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// maxBacklog bounds what a cache remembers that it owes. Past it, invalidations
// become one of everything, and leases are left to run out.
const maxBacklog = 10_000

// A subject is what an invalidation is about.
type subject struct {
	name  string // the store key of an entry, a tag's mark or the head
	isTag bool
	tag   keyspace.Tag
}

// A backlog holds the writes that a cache owes its store: invalidations that
// failed, and leases that are no longer in use.
type backlog struct {
	everything subject
	added      chan struct{} // wakes the goroutine that pays

	mu       sync.Mutex         // guards the fields below
	count    uint64             // of debts ever incurred
	owed     map[subject]uint64 // the count at each subject's latest debt
	tags     int                // how many of owed are tags
	releases []store.Write
}

func newBacklog(ns keyspace.Namespace) *backlog {
	return &backlog{everything: subject{name: ns.Head()}, added: make(chan struct{}, 1), owed: map[subject]uint64{}}
}

func (b *backlog) owe(s subject) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.owed) >= maxBacklog {
		s, b.owed, b.tags = b.everything, map[subject]uint64{}, 0
	}
	if s.isTag && b.owed[s] == 0 {
		b.tags++
	}
	b.count++
	b.owed[s] = b.count
	nudge(b.added)
}

func (b *backlog) release(writes ...store.Write) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.releases = append(b.releases, writes[:min(len(writes), maxBacklog-len(b.releases))]...)
	nudge(b.added)
}

// covers reports whether the entry at a store key may be one that is yet to be invalidated.
func (b *backlog) covers(name string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.tags > 0 || b.owed[b.everything] > 0 || b.owed[subject{name: name}] > 0
}

// mark returns the moment to give to paid, for a write that is about to begin.
func (b *backlog) mark() uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.count
}

// paid cancels the debts of subjects, unless they were incurred after the mark.
func (b *backlog) paid(mark uint64, subjects ...subject) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, s := range subjects {
		if at := b.owed[s]; at > 0 && at <= mark {
			if delete(b.owed, s); s.isTag {
				b.tags--
			}
		}
	}
}

// take returns what is owed. The releases are the caller's to hand back if it fails.
func (b *backlog) take() (mark uint64, keys, tags []subject, releases []store.Write) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for s := range b.owed {
		if s.isTag {
			tags = append(tags, s)
		} else {
			keys = append(keys, s)
		}
	}
	releases, b.releases = b.releases, nil
	return b.count, keys, tags, releases
}

// mend pays the backlog and probes a store that has failed, until the cache closes.
func (c *Cache[K, V]) mend() {
	for {
		select {
		case <-c.backlog.added:
		case <-c.breaker.opened:
		case <-c.life.Done():
			return
		}
		for c.breaker.isOpen() || c.catchUp(c.life) != nil {
			timer := c.opts.Clock.Timer(c.opts.RetryEvery)
			select {
			case <-timer.C:
			case <-c.life.Done():
				timer.Stop()
				return
			}
			if _, err := c.space.Read(c.life, c.ns, nil); err == nil {
				c.record(nil)
			}
		}
	}
}

// catchUp tries to make every write in the backlog, and returns the first failure.
func (c *Cache[K, V]) catchUp(ctx context.Context) error {
	mark, keys, tags, releases := c.backlog.take()
	err := c.payReleases(ctx, releases)
	pay := func(subjects []subject, change func(names []string) error) bool {
		names := make([]string, len(subjects))
		for i, s := range subjects {
			names[i] = s.name
		}
		failed := change(names)
		if failed == nil {
			failed = c.announce(ctx, verbDrop, names)
		}
		if failed == nil {
			c.backlog.paid(mark, subjects...)
		} else if err == nil {
			err = failed
		}
		return failed == nil
	}
	for batch := range slices.Chunk(keys, maxBatch) {
		if !pay(batch, func(names []string) error { return c.space.Fence(ctx, names...) }) {
			return err
		}
	}
	for one := range slices.Chunk(tags, 1) {
		if !pay(one, func([]string) error { return c.space.InvalidateTag(ctx, c.ns, one[0].tag) }) {
			return err
		}
	}
	return err
}

// payReleases gives up leases. One key may have several, and a batch may not.
func (c *Cache[K, V]) payReleases(ctx context.Context, releases []store.Write) error {
	for len(releases) > 0 {
		var names []string
		for len(names) < min(len(releases), maxBatch) && !slices.Contains(names, releases[len(names)].Key) {
			names = append(names, releases[len(names)].Key)
		}
		_, err := c.space.Write(ctx, releases[:len(names)]...)
		if err == nil {
			err = c.announce(ctx, verbDone, names)
		}
		if err != nil {
			c.backlog.release(releases...)
			return err
		}
		releases = releases[len(names):]
	}
	return nil
}
