package fleet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/link"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/guard"
)

// ask asks the store once, and returns a new reply in place of each of the last, in any order.
//
// If ctx ends or a caller cuts the wait short, they come back blank. The exchange goes on
// all the same, so that the breaker learns how the store really fares.
func ask[V any](ctx context.Context, f *Fleet, last []Reply[V]) []Reply[V] {
	var skipped, asked []Reply[V]
	var jobs []*job
	headIsDown := f.opts.HeadTTL == 0 && f.space.ServerOf(f.ns.Head()).Skipped()
	for _, r := range blank(last) {
		// A key with an invalidation still owed would find the very value that was to go.
		if headIsDown || r.miss.Private || f.backlog.covers(r.job.name) || f.space.ServerOf(r.job.name).Skipped() {
			skipped = append(skipped, r)
		} else {
			asked = append(asked, r)
			jobs = append(jobs, r.job)
		}
	}
	if len(asked) == 0 {
		return skipped
	}

	cut, endWait := beginWait(ctx, jobs, storeWait{began: time.Now()})
	defer endWait()
	var p future.Promise[[]Reply[V]]
	f.spawn(func() {
		guard.Run(func() { p.Resolve(readAndLease(f, blank(asked))) }, func(err error) {
			f.onError(err)
			p.Resolve(asked)
		})
	})
	replies, err := p.Future().Await(cut)
	if err != nil {
		for _, j := range jobs {
			f.space.ServerOf(j.name).NoteTooSlow()
		}
		p.Future().OnDone(func(late []Reply[V], _ error) {
			for _, r := range late {
				r.Lease.oweRelease()
			}
		})
		replies = asked
	}
	return append(skipped, replies...)
}

// readAndLease fills in blank replies. It reads their keys, and tries to lease those that
// need loading. It does both in one exchange, so that a lease does not age in a queue.
func readAndLease[V any](f *Fleet, replies []Reply[V]) []Reply[V] {
	first := replies[0].job
	ctx := context.WithoutCancel(first.ctx)
	server := f.space.ServerOf(first.name)
	if !f.beginExchange(ctx, server) {
		return replies
	}
	var failed error
	defer func() {
		<-server.Exchanges
		f.Report(ctx, "a read went on without the store", failed)
	}()

	view := read(ctx, f, replies)
	failed = view.Err()
	var toLease []int // indexes of replies
	var writes []store.Write
	for i, r := range replies {
		if r.Known && r.Found == nil && !r.Waiting && !r.job.onlyLooks && r.job.ctx.Err() == nil {
			toLease = append(toLease, i)
			writes = append(writes, f.leaseWrite(&view.Head, &view.Slots[i]))
		}
	}
	won, errs := f.space.Set(ctx, writes...)
	for n, i := range toLease {
		r := &replies[i]
		lease := &Lease{fleet: f, job: r.job, slot: keyspace.Written(writes[n]), head: &view.Head, foreign: view.Slots[i].Foreign != nil}
		switch err := errs.At(n); {
		case won[n]:
			r.Lease = lease
		case err == nil:
			r.Waiting = true
		case errors.Is(err, link.ErrSkipped), errors.Is(err, store.ErrFull):
			failed = err
		default:
			failed = err
			lease.oweRelease() // it may have been won all the same
		}
	}
	return replies
}

// read fills in replies from what the store holds, and returns that.
func read[V any](ctx context.Context, f *Fleet, replies []Reply[V]) *keyspace.View {
	names := make([]string, len(replies))
	for i, r := range replies {
		names[i] = r.job.name
	}
	owedTags := f.backlog.owedTags() // before the read, since they may reach the store during it
	fetch := f.space.ReadForLoad
	if replies[0].job.onlyLooks {
		fetch = f.space.Read
	}
	view := fetch(ctx, f.ns, names)

	// Make a miss of each entry that is too old, does not decode or has an invalidated tag.
	now := f.Now()
	values := make([]V, len(replies))
	for i := range replies {
		slot := &view.Slots[i]
		switch {
		case slot.Kind == keyspace.Value && now < slot.Expires.Add(f.opts.StaleIfError):
			values[i] = decode(ctx, f, replies[i].miss, slot)
		case !slot.Fresh(now):
			slot.Discard()
		}
		if slices.ContainsFunc(slot.Tags, func(tag keyspace.Tag) bool { return owedTags[tag] }) {
			slot.Discard()
		}
	}
	f.space.DiscardInvalidated(ctx, f.ns, &view)

	now = f.Now()
	for i := range replies {
		replies[i].Behind = f.unstored.supersedes(&view.Slots[i])
		replies[i].fill(&view.Slots[i], values[i], now)
	}
	return &view
}

// fill sets r from its key's slot, and the value in that.
func (r *Reply[V]) fill(slot *keyspace.Slot, value V, now keyspace.Time) {
	r.Known = slot.Err == nil
	if slot.Kind != keyspace.Empty && !r.Behind {
		entry := &Entry[V]{slot.Record, value}
		if slot.Fresh(now) && (r.miss.Accept == nil || r.miss.Accept(entry)) {
			r.Found = entry
			return
		}
		if slot.Kind == keyspace.Value {
			r.Old = entry
		}
	}
	// Two leases are written over. One is the job's own, whose release is still on its way.
	// The other has been waited for enough, by a miss that NeedsLease.
	if slot.Leased(now) && !r.job.lease.Load().has(slot.Token) && !r.job.waitedEnough() {
		r.Waiting = true
		r.blocking = slot.Record
	}
}

// decode returns a slot's value, or makes the slot a miss.
//
// The slot gains the tags that this process would give the value. It may have been
// stored before a deploy that added them, and InvalidateTag must end it all the same.
func decode[V any](ctx context.Context, f *Fleet, miss *Miss[V], slot *keyspace.Slot) V {
	value, tags, err := miss.Decode(slot.Payload)
	if err == nil && !slices.Equal(tags, slot.Tags) {
		tags = slices.Compact(slices.Sorted(slices.Values(append(tags, slot.Tags...))))
		err = keyspace.CheckTags(tags)
	}
	if err != nil {
		f.space.Reject(ctx, slot, err)
	} else {
		slot.Tags = tags
	}
	return value
}

// beginExchange waits for room in server.Exchanges, and reports whether it got some. That wait
// does not count against StoreTimeout; otherwise a burst of misses would look like a hung store.
func (f *Fleet) beginExchange(ctx context.Context, server *link.Server) bool {
	select {
	case server.Exchanges <- struct{}{}:
		return true
	default:
	}
	// A store that hangs opens the breaker well before this. One that is merely
	// slow must not let the queue grow without end.
	timer := time.NewTimer(10 * min(f.opts.StoreTimeout, time.Hour))
	defer timer.Stop()
	select {
	case server.Exchanges <- struct{}{}:
		return true
	case <-timer.C:
		f.Report(ctx, "a read went on without the store", fmt.Errorf("%w: too many calls are waiting for it", link.ErrTimeout))
	case <-f.life.Done(): // the queue would use up the time that Close has for the backlog
	}
	return false
}
