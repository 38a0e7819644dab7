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

// ask returns claims anew, from one look at the store.
//
// If ctx ends or a caller cuts the wait, they come back blank. The conversation goes on all
// the same, so that the breaker learns how the store really fares.
func ask[V any](ctx context.Context, f *Fleet, claims []Claim[V]) []Claim[V] {
	var alone, shared []Claim[V]
	var jobs []*job
	headless := f.opts.HeadTTL == 0 && f.space.ServerOf(f.ns.Head()).Skipped()
	for _, cl := range blank(claims) {
		// A key with an invalidation still owed would find the very value that was to go.
		if headless || cl.miss.Private || f.backlog.covers(cl.name) || f.space.ServerOf(cl.name).Skipped() {
			alone = append(alone, cl)
		} else {
			shared, jobs = append(shared, cl), append(jobs, cl.job)
		}
	}
	if len(shared) == 0 {
		return alone
	}

	cut, done := stallOn(ctx, jobs, time.Now(), false)
	defer done()
	var p future.Promise[[]Claim[V]]
	f.spawn(func() {
		guard.Run(func() { p.Resolve(claim(f, blank(shared))) }, func(err error) {
			f.onError(err)
			p.Resolve(shared)
		})
	})
	answered, err := p.Future().Await(cut)
	if err != nil {
		for _, j := range jobs {
			f.space.ServerOf(j.name).Trouble()
		}
		p.Future().OnDone(func(late []Claim[V], _ error) {
			for _, cl := range late {
				cl.Lease.release()
			}
		})
		answered = shared
	}
	return append(alone, answered...)
}

// claim reads the keys of claims, and tries to lease those that need loading.
// It does both in one turn, so that a lease does not age in the queue.
func claim[V any](f *Fleet, claims []Claim[V]) []Claim[V] {
	ctx := context.WithoutCancel(claims[0].ctx)
	turns := f.space.ServerOf(claims[0].name).Turns
	if !f.takeTurn(ctx, turns) {
		return claims
	}
	var failed error
	defer func() {
		<-turns
		f.Report(ctx, "a read went on without the store", failed)
	}()

	view := read(ctx, f, claims)
	failed = view.Err()
	var bidders []*Claim[V]
	var bids []store.Write
	for i := range claims {
		if cl := &claims[i]; cl.Known && cl.Found == nil && !cl.Waiting && !cl.onlyLooks && cl.ctx.Err() == nil {
			cl.slot = i
			bidders, bids = append(bidders, cl), append(bids, f.bid(&view.Head, &view.Slots[i]))
		}
	}
	won, errs := f.space.Set(ctx, bids...)
	for i, cl := range bidders {
		lease := &Lease{fleet: f, job: cl.job, slot: keyspace.Written(bids[i]), head: &view.Head, foreign: view.Slots[cl.slot].Foreign != nil}
		switch err := errs.At(i); {
		case won[i]:
			cl.Lease = lease
		case err == nil:
			cl.Waiting = true
		case errors.Is(err, link.ErrSkipped), errors.Is(err, store.ErrFull):
			failed = err
		default:
			failed = err
			lease.release() // it may have been won all the same
		}
	}
	return claims
}

// read fills in claims from what the store holds, and returns that.
func read[V any](ctx context.Context, f *Fleet, claims []Claim[V]) *keyspace.View {
	names := make([]string, len(claims))
	for i, cl := range claims {
		names[i] = cl.name
	}
	owedTags := f.backlog.owedTags() // before the read, since they may be settled during it
	from := f.space.ReadForLoad
	if claims[0].onlyLooks {
		from = f.space.Read
	}
	view := from(ctx, f.ns, names)

	now, values := f.Now(), make([]V, len(claims))
	for i := range claims {
		slot := &view.Slots[i]
		if !slot.Fresh(now) && (slot.Kind != keyspace.Value || now >= slot.Expires.Add(f.opts.StaleIfError)) {
			slot.Discard()
		} else if slot.Kind == keyspace.Value {
			values[i] = open(ctx, f, claims[i].miss, slot)
		}
		if slices.ContainsFunc(slot.Tags, func(tag keyspace.Tag) bool { return owedTags[tag] }) {
			slot.Discard()
		}
	}
	f.space.DiscardInvalidated(ctx, f.ns, &view)

	now = f.Now()
	for i := range claims {
		cl, slot := &claims[i], &view.Slots[i]
		cl.Known = slot.Err == nil
		cl.Behind = f.unstored.supersedes(slot)
		if slot.Kind != keyspace.Empty && !cl.Behind {
			held := &Copy[V]{slot.Record, values[i]}
			if slot.Fresh(now) && (cl.miss.Accept == nil || cl.miss.Accept(held)) {
				cl.Found = held
				continue
			}
			if slot.Kind == keyspace.Value {
				cl.Old = held
			}
		}
		if slot.Leased(now) && !cl.lease.Load().is(slot.Token) && !cl.waitedEnough() { // only a miss that insists gets this far when it has
			cl.Waiting, cl.rival = true, slot.Record
		}
	}
	return &view
}

// open decodes a slot's value, or makes the slot a miss.
//
// The slot gains the tags that this process would give the value. It may have been
// stored before a deploy that added them, and InvalidateTag must end it all the same.
func open[V any](ctx context.Context, f *Fleet, miss *Miss[V], slot *keyspace.Slot) V {
	value, tags, err := miss.Decode(slot.Payload)
	if err == nil && !slices.Equal(tags, slot.Tags) {
		slot.Tags = slices.Compact(slices.Sorted(slices.Values(append(tags, slot.Tags...))))
		err = keyspace.CheckTags(slot.Tags)
	}
	if err != nil {
		f.space.Reject(ctx, slot, err)
	}
	return value
}

// takeTurn waits for room in turns, and reports whether it got some. That wait does not
// count against StoreTimeout; otherwise a burst of misses would look like a hung store.
func (f *Fleet) takeTurn(ctx context.Context, turns chan struct{}) bool {
	select {
	case turns <- struct{}{}:
		return true
	default:
	}
	// A store that hangs opens the breaker well before this. One that is merely
	// slow must not let the queue grow without end.
	timer := time.NewTimer(10 * min(f.opts.StoreTimeout, time.Hour))
	defer timer.Stop()
	select {
	case turns <- struct{}{}:
		return true
	case <-timer.C:
		f.Report(ctx, "a read went on without the store", fmt.Errorf("%w: too many calls are waiting for it", link.ErrTimeout))
	case <-f.life.Done(): // the queue would use up the time that Close has for the backlog
	}
	return false
}
