package fleet

import (
	"slices"
	"sync"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// maxBacklog bounds each part of a backlog. Past it, invalidations and messages
// become one about everything, and leases are left to run out.
const maxBacklog = 10_000

// A subject is what an invalidation is about.
type subject struct {
	name  string // the store key of an entry, a tag's mark or the head
	isTag bool
	tag   keyspace.Tag
}

// A debt is an invalidation that has not reached the store.
type debt struct {
	subject
	logged bool   // a tag is in the head's log, and only its mark is missing
	replay bool   // it repeats a write that had succeeded, and so is no new one
	at     uint64 // the backlog's count when it was last owed
}

// A release is the write that gives up a lease.
type release struct {
	store.Write
	until keyspace.Time // when the lease ends by itself
	at    uint64
}

// A backlog holds what a process owes the fleet. Each item is settled on its own, and
// a message apart from its write: a store can take either and refuse the other.
type backlog struct {
	head    string
	changed chan struct{} // wakes the goroutine that retries

	mu       sync.Mutex        // guards the fields below
	count    uint64            // of items ever added
	debts    map[string]debt   // by store key
	messages map[string]uint64 // the store keys to tell of, and the count when each was added
	releases []release
	tags     map[keyspace.Tag]bool // those of debts; never changed in place; nil if out of date
}

func newBacklog(head string) *backlog {
	return &backlog{head: head, changed: make(chan struct{}, 1)}
}

// add runs put under the lock, with the count for a new item.
func (b *backlog) add(put func(at uint64)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count++
	put(b.count)
	nudge(b.changed)
}

func (b *backlog) owe(d debt) {
	b.add(func(at uint64) {
		if len(b.debts) >= maxBacklog {
			d, b.debts, b.tags = debt{subject: subject{name: b.head}}, nil, nil
		}
		if b.debts == nil {
			b.debts = map[string]debt{}
		}
		if d.isTag {
			b.tags = nil
		}
		if owed, ok := b.debts[d.name]; ok && !owed.replay {
			d.replay = false
		}
		d.at = at
		b.debts[d.name] = d
	})
}

func (b *backlog) oweMessage(name string) {
	b.add(func(at uint64) {
		if len(b.messages) >= maxBacklog {
			name, b.messages = b.head, nil
		}
		if b.messages == nil {
			b.messages = map[string]uint64{}
		}
		b.messages[name] = at
	})
}

func (b *backlog) release(r release) {
	b.add(func(at uint64) {
		if r.at = at; len(b.releases) < maxBacklog {
			b.releases = append(b.releases, r)
		}
	})
}

// covers reports whether the entry at a store key is yet to be invalidated, by its key
// or with everything.
func (b *backlog) covers(name string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.debts[b.head].at > 0 || b.debts[name].at > 0
}

// owedTags returns the tags that are yet to be invalidated. The caller must not change it.
func (b *backlog) owedTags() map[keyspace.Tag]bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.tags == nil {
		b.tags = map[keyspace.Tag]bool{}
		for _, d := range b.debts {
			if d.isTag {
				b.tags[d.tag] = true
			}
		}
	}
	return b.tags
}

// mark returns the moment to give to paid and told, for a call that is about to begin.
func (b *backlog) mark() uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.count
}

// paid cancels the debt for a store key, unless it was owed again after the mark.
func (b *backlog) paid(mark uint64, name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if d, ok := b.debts[name]; ok && d.at <= mark {
		if delete(b.debts, name); d.isTag {
			b.tags = nil
		}
	}
}

// logged notes that only the mark of d's tag is still missing, unless it has been owed again.
func (b *backlog) logged(d debt) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.debts[d.name].at == d.at {
		d.logged = true
		b.debts[d.name] = d
	}
}

// told is paid for messages.
func (b *backlog) told(mark uint64, names ...string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, name := range names {
		if b.messages[name] <= mark {
			delete(b.messages, name)
		}
	}
}

// released forgets the releases that pass done.
func (b *backlog) released(done func(release) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.releases = slices.DeleteFunc(b.releases, done)
}

// owed is part of a backlog, as it was at a mark.
type owed struct {
	mark       uint64
	keys, tags []debt
	messages   []string
	releases   []release
}

// since returns what was added after a mark, and is still owed.
func (b *backlog) since(mark uint64) owed {
	b.mu.Lock()
	defer b.mu.Unlock()
	o := owed{mark: b.count}
	for _, d := range b.debts {
		if d.at > mark && d.isTag {
			o.tags = append(o.tags, d)
		} else if d.at > mark {
			o.keys = append(o.keys, d)
		}
	}
	for name, at := range b.messages {
		if at > mark {
			o.messages = append(o.messages, name)
		}
	}
	for _, r := range b.releases {
		if r.at > mark {
			o.releases = append(o.releases, r)
		}
	}
	return o
}

func (b *backlog) size() (writes, messages int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.debts), len(b.messages)
}

func (b *backlog) empty() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.debts)+len(b.messages)+len(b.releases) == 0
}
