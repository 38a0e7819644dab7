package external

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/future"
)

// maxCommits bounds the commits of one cache that are in the store at once.
const maxCommits = 256

// A committer is a request cache with writes to apply.
type committer interface {
	// end refuses further calls, and reports whether there is anything to commit.
	end() bool

	// commit starts to apply the writes. It blocks only for room in commits, until ctx ends.
	commit(ctx context.Context) *future.Future[struct{}]
}

func (t *transaction[V]) end() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ended = true
	return t.writes > 0 || t.cleared
}

// commit outlives ctx. A request's context often ends because its client has
// gone, and the invalidations that go with its database writes must still be made.
func (t *transaction[V]) commit(ctx context.Context) *future.Future[struct{}] {
	c := t.cache
	fail := func(err error) error {
		return fmt.Errorf("external: commit may have left old values in the store: %w", err)
	}
	select {
	case c.commits <- struct{}{}: // free room beats a context that is over
	default:
		select {
		case c.commits <- struct{}{}:
		case <-ctx.Done():
			err := fail(ctx.Err())
			c.space.Report(ctx, "commit", err) // which does not wait for the hook, since ctx is over
			return future.Failed[struct{}](err)
		}
	}
	return future.Go(context.WithoutCancel(ctx), func(ctx context.Context) (_ struct{}, err error) {
		defer func() { <-c.commits }()
		err = t.apply(ctx)
		if err != nil {
			err = fail(err)
			c.report(err)
		}
		return struct{}{}, err
	})
}

// apply makes the transaction's writes, and invalidates the keys for which it
// cannot. It fails only if a removal or invalidation does.
func (t *transaction[V]) apply(ctx context.Context) error {
	var values, invalid []string
	for key, e := range t.entries {
		switch e.intent {
		case offer, replace:
			values = append(values, key)
		case drop:
			invalid = append(invalid, key)
		}
	}

	// Keys are judged before the request's own RemoveAll, which would hide another's.
	var view keyspace.View
	var failed, notCleared error
	if len(values) > 0 {
		view = t.cache.space.ReadForWrite(ctx, t.ns, values)
		failed = view.Head.Err
	}
	judged := view.Head.Generation
	if t.cleared {
		notCleared = t.direct.removeAll(ctx)
		failed = errors.Join(failed, notCleared)
		if failed == nil && len(values) > 0 {
			view.Head = t.cache.space.ReadForWrite(ctx, t.ns, nil).Head
			failed = view.Head.Err
		}
	}

	var conflicts []string
	unknown := values
	if failed == nil {
		conflicts, unknown, failed = t.store(ctx, view, judged)
	}
	if len(conflicts) > 0 {
		t.cache.report(fmt.Errorf("%w: commit invalidates %d keys of cache %q that changed after they were read",
			ErrConflict, len(conflicts), t.cache.opts.Name))
	}
	if len(unknown) > 0 {
		t.cache.report(fmt.Errorf("external: commit invalidates %d keys of cache %q that it could not write: %w",
			len(unknown), t.cache.opts.Name, failed))
	}
	return errors.Join(notCleared, t.direct.remove(ctx, append(append(invalid, conflicts...), unknown...)))
}

// store writes the transaction's values over the slots in view, which were read
// in the given generation. It returns the keys that conflict, and with an error,
// those whose outcome is unknown.
func (t *transaction[V]) store(ctx context.Context, view keyspace.View, generation uint64) (conflicts, unknown []string, _ error) {
	c := t.cache
	var blind []keyspace.Item
	changed := func(key string) {
		if e := t.entries[key]; e.seen == nil { // it was never read, so nothing can conflict
			blind = append(blind, keyspace.Item{Key: key, Payload: e.payload, TTL: c.opts.TTL})
		} else if e.intent == replace {
			conflicts = append(conflicts, key)
		}
	}

	var writes []store.Write
	for i := range view.Slots {
		slot := &view.Slots[i]
		if e := t.entries[slot.Key]; slot.Err != nil {
			unknown = append(unknown, slot.Key)
		} else if e.seen == nil || e.seen.Same(slot) && e.generation == generation {
			writes = append(writes, c.swap(&view.Head, slot, e.payload))
		} else {
			changed(slot.Key)
		}
	}
	applied, errs := c.space.Set(ctx, writes...)
	for i, w := range writes {
		if errs.At(i) != nil {
			unknown = append(unknown, w.Key)
		} else if !applied[i] {
			changed(w.Key)
		}
	}
	stored, err := c.space.Put(ctx, t.ns, blind...)
	for _, item := range blind {
		if _, ok := stored[item.Key]; !ok {
			unknown = append(unknown, item.Key)
		}
	}
	return conflicts, unknown, cmp.Or(view.Err(), errs.First(), err)
}
