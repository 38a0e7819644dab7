package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/link"
	"github.com/cortado-cache/cortado/memoize"
)

// An attempt is one write of a caller's, after its try at the store.
type attempt struct {
	owedWrite                // what is owed if it failed
	token     keyspace.Token // of a Set that succeeded
	err       error
}

// Invalidate removes the entries at some store keys, or every entry for the head's key.
// Like the other writes, it blocks until it is done or ctx ends. What fails is
// retried in the background.
func (f *Fleet) Invalidate(ctx context.Context, names ...string) error {
	before := f.backlog.lastSerial()
	errs := f.space.Fence(link.PastBreaker(ctx), f.ns, names...)
	attempts := make([]attempt, len(names))
	for i, name := range names {
		attempts[i] = attempt{owedWrite: owedWrite{subject: subject{name: name}}, err: errs.At(i)}
	}
	return f.afterWrites(ctx, before, attempts...)
}

// InvalidateTag removes the entries that have tag.
func (f *Fleet) InvalidateTag(ctx context.Context, tag keyspace.Tag) error {
	before := f.backlog.lastSerial()
	logged, err := f.space.InvalidateTag(link.PastBreaker(ctx), f.ns, tag, false)
	return f.afterWrites(ctx, before, attempt{owedWrite: owedWrite{subject: subject{f.ns.Tag(tag), true, tag}, logged: logged}, err: err})
}

// Set stores items, and invalidates the keys of those that it cannot.
func (f *Fleet) Set(ctx context.Context, items ...keyspace.Item) error {
	for i := range items {
		items[i].Grace = f.opts.StaleIfError
		f.space.Outlast(items[i].Keep())
	}
	before := f.backlog.lastSerial()
	tokens, err := f.space.Put(link.PastBreaker(ctx), f.ns, items...)
	serverIsUp := errors.Is(err, store.ErrFull) || errors.Is(err, store.ErrTooLarge)
	var attempts []attempt
	var refused []string
	for _, item := range items {
		a := attempt{owedWrite: owedWrite{subject: subject{name: item.Key}}}
		token, stored := tokens[item.Key]
		switch {
		case stored:
			a.token = token
		case serverIsUp:
			refused = append(refused, item.Key)
			continue
		default:
			a.err = err
		}
		attempts = append(attempts, a)
	}
	failed := f.afterWrites(ctx, before, attempts...)
	if len(refused) > 0 {
		return errors.Join(fmt.Errorf("tiered: %w", err), failed, f.Invalidate(ctx, refused...))
	}
	return failed
}

// Owe has the entry at a store key invalidated in the background. It leaves the local copy alone.
func (f *Fleet) Owe(name string) {
	f.backlog.oweWrite(owedWrite{subject: subject{name: name}})
	f.oweMessage(name)
}

// afterWrites follows changes to the store with changes to the local copies of every process.
// before is the backlog's last serial from before the attempts. Writes are sent even to a
// server that reads are skipping, since it may just have come back.
//
// The local copy goes after the store's, or after the write is in the backlog. Were it to
// go first, a Get in between would fetch the old value again.
func (f *Fleet) afterWrites(ctx context.Context, before serial, attempts ...attempt) error {
	var failed error
	var written []string
	for _, a := range attempts {
		switch {
		case a.err == nil:
			f.remember(recentWrite{subject: a.subject, token: a.token})
			f.drop(a.name)
			f.backlog.removeWrite(before, a.name)
			written = append(written, a.name)
		case f.life.Err() != nil:
			return memoize.ErrClosed
		default:
			f.backlog.oweWrite(a.owedWrite)
			f.drop(a.name)
			f.oweMessage(a.name) // if the key's server is down, the others cannot fetch it again either
			failed = cmp.Or(failed, a.err)
		}
	}
	failed = cmp.Or(failed, f.announce(ctx, written...))
	if failed != nil {
		return fmt.Errorf("tiered: other processes may still see the old value: %w", failed)
	}
	return nil
}
