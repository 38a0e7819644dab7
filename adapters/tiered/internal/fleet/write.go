package fleet

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/link"
	"github.com/cortado-cache/cortado/memoize"
)

// Invalidate removes the entry at a store key, or every entry for the head's key.
// Like the other writes, it blocks until it is done or ctx ends. What fails is
// retried in the background.
func (f *Fleet) Invalidate(ctx context.Context, name string) error {
	before := f.backlog.mark()
	err := f.space.Fence(link.Insist(ctx), f.ns, name).First()
	return f.wrote(ctx, before, debt{subject: subject{name: name}}, keyspace.Token{}, err)
}

// InvalidateTag removes the entries that have tag.
func (f *Fleet) InvalidateTag(ctx context.Context, tag keyspace.Tag) error {
	before := f.backlog.mark()
	logged, err := f.space.InvalidateTag(link.Insist(ctx), f.ns, tag, false)
	return f.wrote(ctx, before, debt{subject: subject{f.ns.Tag(tag), true, tag}, logged: logged}, keyspace.Token{}, err)
}

// Set stores item, or if it cannot, invalidates its key.
func (f *Fleet) Set(ctx context.Context, item keyspace.Item) error {
	item.Grace = f.opts.StaleIfError
	f.space.Outlast(time.Duration(keyspace.Time(item.TTL).Add(item.Grace)))
	before := f.backlog.mark()
	tokens, err := f.space.Put(link.Insist(ctx), f.ns, item)
	if errors.Is(err, store.ErrFull) || errors.Is(err, store.ErrTooLarge) {
		return errors.Join(fmt.Errorf("tiered: %w", err), f.Invalidate(ctx, item.Key))
	}
	return f.wrote(ctx, before, debt{subject: subject{name: item.Key}}, tokens[item.Key], err)
}

// Owe has the entry at a store key invalidated in the background. It leaves the local copy alone.
func (f *Fleet) Owe(name string) {
	f.backlog.owe(debt{subject: subject{name: name}})
	f.oweMessage(name)
}

// wrote follows a change to the store with one to the local copies of every process.
// err is the change's error, and d is what is then owed. Writes are sent even to a
// server that reads are skipping, since it may just have come back.
//
// The local copy goes after the store's, or after the debt is on record. Were it to
// go first, a Get in between would fetch the old value again.
func (f *Fleet) wrote(ctx context.Context, before uint64, d debt, token keyspace.Token, err error) error {
	if f.life.Err() != nil && err != nil {
		return memoize.ErrClosed
	}
	if err == nil {
		f.remember(recentWrite{subject: d.subject, token: token})
		f.drop(d.name)
		f.backlog.paid(before, d.name)
		err = f.announce(ctx, d.name)
	} else {
		f.backlog.owe(d)
		f.drop(d.name)
		f.oweMessage(d.name) // if the key's server is down, the others cannot fetch it again either
	}
	if err != nil {
		return fmt.Errorf("tiered: other processes may still see the old value: %w", err)
	}
	return nil
}
