// Package keyspace is the stored format of the external and tiered caches, and
// the protocols on it that are the same for every store.
//
// Every store key holds a record. The terms are:
//
//   - namespace: the store keys of one cache and tenant.
//   - entry: the record for one of the cache's keys.
//   - head: the record that says which of a namespace's entries still count.
//   - generation: a random number in the head. An entry counts only if it has the same.
//   - mark: the record that says when a tag was last invalidated. See tags.go.
//   - fence: an empty record, written over a key to remove it.
//   - token: what tells one write of a key from every other.
//   - slot: a store key as one read found it.
//   - swap: a write on condition that the key is still as in its slot. A blind write has none.
//
// Three rules make the protocols safe on a store that loses keys and repeats writes:
//
//   - A value is written on condition that its key is as it was read. Tokens are
//     never reused, so a copy of that write that arrives late does nothing.
//   - Only fences and pages of the archive are written blindly. One that arrives late
//     costs a miss or a read.
//   - Whatever is missing counts against an entry, never for it.
package keyspace

import (
	"context"
	"errors"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/link"
)

// These are exported by package external, which describes them.
var (
	ErrCodec    = errors.New("external: codec failed")
	ErrConflict = errors.New("external: conflicting write")
)

// MaxRead is the most keys in one round trip, besides the head.
const MaxRead = link.MaxRead - 1

// Options configure a Space. Only Schema and HeadTTL may be zero.
type Options struct {
	Link    *link.Link
	Clock   clock.Clock
	Schema  uint32
	Keep    time.Duration // how long entries are stored, unless Outlast says longer
	HeadTTL time.Duration // how long a head that has been read is trusted
	OnError func(error)
}

// Space is one cache's view of its store. It is safe for concurrent use. Methods
// with a context block on the store, and return once it ends whatever the store does.
type Space struct {
	*link.Link
	opts    Options
	heads   heads
	archive archive
	reports reports
	keep    maxDuration // the longest time for which this process has stored an entry
}

// New returns a Space.
func New(opts Options) *Space {
	s := &Space{Link: opts.Link, opts: opts}
	s.heads.init(s)
	s.Outlast(opts.Keep)
	return s
}

// Now reads the cache's clock.
func (s *Space) Now() Time { return Time(s.opts.Clock.Now().UnixNano()) }

// Write carries out writes, and always returns a result for each. With an error,
// those that are not true have an unknown outcome.
func (s *Space) Write(ctx context.Context, writes ...store.Write) (applied []bool, _ error) {
	applied, errs := s.Set(ctx, writes...)
	return applied, errs.First()
}
