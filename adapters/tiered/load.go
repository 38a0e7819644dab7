package tiered

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/future"
)

// An outcome is what the loader made of one job.
type outcome[V any] struct {
	item   item[V]
	err    error
	record keyspace.Record // what is to take the lease's place
}

// startLoads sends claims to the loader. It does not block.
func (c *Cache[K, V]) startLoads(claims []claim[K, V]) {
	if len(claims) == 0 {
		return
	}
	if c.opts.LoadAll != nil && (claims[0].bulk || c.loader == nil) {
		c.spawn(func() { c.hold(claims, c.loadMany) })
		return
	}
	for one := range slices.Chunk(claims, 1) {
		c.spawn(func() { c.hold(one, c.loadOne) })
	}
}

// hold keeps the leases of claims alive while load runs, and then ends their jobs.
func (c *Cache[K, V]) hold(claims []claim[K, V], load func(context.Context, []claim[K, V]) []outcome[V]) {
	ctx := claims[0].Context() // a batch's jobs began together, and so time out together
	giveUp := func(err error) {
		c.abandon(claims)
		for _, cl := range claims {
			cl.fail(err)
		}
	}
	if ctx.Err() != nil {
		giveUp(ctx.Err())
		return
	}
	var leased []*job[K, V]
	for _, cl := range claims {
		if cl.lease != nil {
			leased = append(leased, cl.job)
		}
	}

	ticker := c.opts.Clock.Ticker(c.opts.Lease / 3)
	defer ticker.Stop()
	// The loader gets ctx itself, which stays alive until the value has been stored.
	loading := future.Go(ctx, func(context.Context) ([]outcome[V], error) { return load(ctx, claims), nil })
	for !loading.Settled() && ctx.Err() == nil {
		select {
		case <-ticker.C:
			if len(leased) > 0 {
				c.spawn(func() { c.renew(claims) })
			}
		case <-loading.Done():
		case <-ctx.Done():
		}
	}
	outcomes, err := loading.Await(ctx)
	if err != nil {
		giveUp(err)
		return
	}

	fates := make([]fate, len(claims))
	if len(leased) > 0 {
		if known, err := consult(c, leased, true, func() []fate { return c.store(claims, outcomes) }, func(late []fate) {
			for i, f := range late {
				if f == overtaken {
					c.drop(claims[i].name)
				}
			}
		}); err == nil {
			fates = known
		}
	}
	for i, cl := range claims {
		c.settle(cl, outcomes[i], fates[i])
	}
}

func (c *Cache[K, V]) loadOne(ctx context.Context, claims []claim[K, V]) []outcome[V] {
	var value V
	err := c.meter.Load(ctx, 1, func(ctx context.Context) (err error) {
		value, err = c.loader(ctx, claims[0].Key())
		return err
	})
	return []outcome[V]{c.outcome(claims[0], value, err)}
}

func (c *Cache[K, V]) loadMany(ctx context.Context, claims []claim[K, V]) []outcome[V] {
	keys := make([]K, len(claims))
	for i, cl := range claims {
		if keys[i] = cl.Key(); i > 0 {
			// ctx is the first job's. Recording that the others wait for that job makes
			// it a cycle, and not a deadlock, if LoadAll asks for one of their keys.
			c.local.Loading(cl.Context(), keys[0])
		}
	}
	var values map[K]V
	err := c.meter.Load(ctx, len(keys), func(ctx context.Context) (err error) {
		if values, err = c.opts.LoadAll(ctx, keys); errors.Is(err, ErrNotFound) {
			err = errors.New("tiered: LoadAll failed: " + err.Error()) // it must not mark every key as absent
		}
		return err
	})
	outcomes := make([]outcome[V], len(claims))
	for i, cl := range claims {
		if value, ok := values[cl.Key()]; ok || err != nil {
			outcomes[i] = c.outcome(cl, value, err)
		} else {
			outcomes[i] = c.outcome(cl, value, ErrNotFound)
		}
	}
	return outcomes
}

// outcome prepares a loader's result for both tiers.
func (c *Cache[K, V]) outcome(cl claim[K, V], value V, err error) (o outcome[V]) {
	head := new(keyspace.Slot)
	if cl.lease != nil {
		head = cl.lease.head
	}
	switch {
	case err == nil:
		o.record = c.space.Entry(head, nil, c.tagsOf(cl.Key(), value))
		o.item = c.newItem(cl.name, &o.record, value)
		if cl.lease == nil {
			break
		}
		if o.record.Payload, err = c.encode(value, o.record.Tags); err != nil {
			c.report(fmt.Errorf("tiered: a loaded value is kept only in this process: %w", err))
			o.record = keyspace.Record{}
		}
	case !errors.Is(err, ErrNotFound):
		if o.err = err; cl.lease != nil {
			o.record = cl.lease.slot.Record // the old value goes back
		}
	case c.opts.NotFoundTTL == 0:
		o.err = err
	default:
		o.record = c.space.Entry(head, nil, nil)
		o.record.Kind, o.record.Expires = keyspace.NotFound, o.record.Written.Add(c.opts.NotFoundTTL)
		o.item = c.newItem(cl.name, &o.record, *new(V))
		o.item.err = err
	}
	return o
}
