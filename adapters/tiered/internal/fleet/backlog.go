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

// A serial numbers the items of a backlog, from 1, in the order in which they were added.
type serial uint64

// A subject is what an invalidation is about.
type subject struct {
	name  string // the store key of an entry, a tag's mark or the head
	isTag bool
	tag   keyspace.Tag
}

// An owedWrite is an invalidation that has not reached the store.
type owedWrite struct {
	subject
	logged bool // the tag is in the head's log, and only its mark is missing
	replay bool // it repeats a write that had succeeded, and so is no new one
	serial serial
}

// A release is the write that gives up a lease.
type release struct {
	store.Write
	until  keyspace.Time // when the lease ends by itself
	serial serial
}

// A backlog holds what a process owes the fleet. It is safe for concurrent use.
//
//   - A subject has at most one write and one message. To owe it again gives it a new serial.
//   - A try that succeeds removes an item only if the item was there before the try began.
//   - A message is owed apart from its write, since a store can take either and refuse the other.
type backlog struct {
	head    string
	changed chan struct{} // wakes the goroutine that retries

	mu       sync.Mutex           // guards the fields below
	last     serial               // of the newest item that it has had
	writes   map[string]owedWrite // by store key
	messages map[string]serial    // by the store key to drop
	releases []release
	tags     map[keyspace.Tag]bool // those of writes; never changed in place; nil if out of date
}

func newBacklog(head string) *backlog {
	return &backlog{head: head, changed: make(chan struct{}, 1)}
}

// nextSerialLocked numbers a new item, and has it tried.
func (b *backlog) nextSerialLocked() serial {
	b.last++
	notify(b.changed)
	return b.last
}

func (b *backlog) oweWrite(w owedWrite) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.writes) >= maxBacklog {
		w = owedWrite{subject: subject{name: b.head}}
		b.writes, b.tags = nil, nil
	}
	if b.writes == nil {
		b.writes = map[string]owedWrite{}
	}
	if w.isTag {
		b.tags = nil
	}
	if earlier, ok := b.writes[w.name]; ok && !earlier.replay {
		w.replay = false
	}
	w.serial = b.nextSerialLocked()
	b.writes[w.name] = w
}

func (b *backlog) oweMessage(name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.messages) >= maxBacklog {
		name = b.head
		b.messages = nil
	}
	if b.messages == nil {
		b.messages = map[string]serial{}
	}
	b.messages[name] = b.nextSerialLocked()
}

func (b *backlog) oweRelease(r release) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.releases) < maxBacklog {
		r.serial = b.nextSerialLocked()
		b.releases = append(b.releases, r)
	}
}

// covers reports whether the entry at a store key is yet to be invalidated, by its key
// or with everything.
func (b *backlog) covers(name string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.writes[b.head].serial > 0 || b.writes[name].serial > 0
}

// owedTags returns the tags that are yet to be invalidated. The caller must not change it.
func (b *backlog) owedTags() map[keyspace.Tag]bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.tags == nil {
		b.tags = map[keyspace.Tag]bool{}
		for _, w := range b.writes {
			if w.isTag {
				b.tags[w.tag] = true
			}
		}
	}
	return b.tags
}

// lastSerial returns the serial up to which a try that begins now can remove items.
func (b *backlog) lastSerial() serial {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.last
}

// removeWrite removes the write for a store key, unless its serial is above upTo.
func (b *backlog) removeWrite(upTo serial, name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	w, ok := b.writes[name]
	if !ok || w.serial > upTo {
		return
	}
	delete(b.writes, name)
	if w.isTag {
		b.tags = nil
	}
}

// noteLogged records that only the mark of w's tag is still missing, unless it has been owed again.
func (b *backlog) noteLogged(w owedWrite) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.writes[w.name].serial == w.serial {
		w.logged = true
		b.writes[w.name] = w
	}
}

// removeMessages is removeWrite for messages.
func (b *backlog) removeMessages(upTo serial, names ...string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, name := range names {
		if b.messages[name] <= upTo {
			delete(b.messages, name)
		}
	}
}

// removeReleases removes the releases that pass done.
func (b *backlog) removeReleases(done func(release) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.releases = slices.DeleteFunc(b.releases, done)
}

// owedItems is a copy of part of a backlog.
type owedItems struct {
	upTo       serial // the backlog's last when the copy was made
	keys, tags []owedWrite
	messages   []string
	releases   []release
}

// since returns the items whose serials are above after.
func (b *backlog) since(after serial) owedItems {
	b.mu.Lock()
	defer b.mu.Unlock()
	items := owedItems{upTo: b.last}
	for _, w := range b.writes {
		switch {
		case w.serial <= after:
		case w.isTag:
			items.tags = append(items.tags, w)
		default:
			items.keys = append(items.keys, w)
		}
	}
	for name, n := range b.messages {
		if n > after {
			items.messages = append(items.messages, name)
		}
	}
	for _, r := range b.releases {
		if r.serial > after {
			items.releases = append(items.releases, r)
		}
	}
	return items
}

func (b *backlog) size() (writes, messages int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.writes), len(b.messages)
}

func (b *backlog) empty() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.writes)+len(b.messages)+len(b.releases) == 0
}
