package tiered

import (
	"context"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/memoize"
)

// A fate is what became of an outcome in the store.
type fate uint8

const (
	unknown   fate = iota // the store could not be reached, or was not asked
	accepted              // nothing had invalidated the key since its load began
	overtaken             // something had, or the lease was lost
)

// store swaps each lease for its outcome, and tells the jobs that wait for them.
func (c *Cache[K, V]) store(claims []claim[K, V], outcomes []outcome[V]) []fate {
	fates := make([]fate, len(claims))
	news := map[string][]string{} // store keys, by the verb to announce them with
	if !c.attempt(func(ctx context.Context) error {
		var tags []keyspace.Tag
		for _, o := range outcomes {
			tags = append(tags, o.record.Tags...)
		}
		marks, err := c.space.Mark(ctx, c.ns, tags)
		if err != nil {
			return err
		}
		var writes []store.Write
		var at []int
		for i, cl := range claims {
			if cl.lease == nil {
				continue
			}
			r := outcomes[i].record
			if r.Generation = cl.lease.head.Generation; !marks.Allow(&r) {
				r, fates[i] = keyspace.Record{}, overtaken
			}
			writes, at = append(writes, c.finish(cl.lease, r)), append(at, i)
			verb := verbDone
			if cl.old != nil && r.Kind != keyspace.Value {
				verb = verbDrop // others may hold the old value as a fallback
			}
			news[verb] = append(news[verb], cl.name)
		}
		applied, err := c.space.Write(ctx, writes...)
		for n, i := range at {
			if applied[n] {
				fates[i] = max(fates[i], accepted)
			} else if err == nil {
				fates[i] = overtaken
			}
		}
		return err
	}) {
		c.abandon(claims)
		return fates
	}
	for verb, names := range news {
		c.spawn(func() { c.attempt(func(ctx context.Context) error { return c.announce(ctx, verb, names) }) })
	}
	return fates
}

// settle ends a job with its outcome.
func (c *Cache[K, V]) settle(cl claim[K, V], o outcome[V], f fate) {
	if f == overtaken {
		c.dropExpired(cl.Key())
		if o.err == nil {
			o.item.until = o.item.written // those who wait get it, and it is not kept
		}
	}
	// A process with an old copy of its own falls back on that. Others borrow the store's.
	if o.err != nil && f == accepted && o.record.Kind == keyspace.Value {
		if _, mine := c.local.Stored(cl.Key()); !mine && c.remaining(&o.record) > 0 {
			c.report(&memoize.LoadError[K]{Key: cl.Key(), Err: o.err})
			o.item = *cl.old
			o.item.borrowed, o.item.until = true, c.space.Now().Add(min(c.rest(), c.remaining(&o.record)))
			o.item.plain, o.item.err, o.err = false, o.err, nil
		}
	}
	cl.Settle(o.item, o.err)
}
