package cortado

import (
	"cmp"
	"context"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

// layers builds the cache of futures, and the layers that the options ask for.
func (o *Options[K, V]) layers() (*memoize.Cache[K, V], error) {
	limiter, err := memoize.NewLimiter(memoize.LimitOptions{MaxLoads: o.MaxLoads, MaxQueued: o.MaxQueued})
	if err != nil {
		return nil, err
	}
	base, err := memoize.New(memoize.Options[K, V]{
		Capacity:        o.Capacity,
		Weigh:           o.Weigh,
		Backend:         o.Backend,
		TTL:             o.TTL,
		TTLFunc:         o.TTLFunc,
		TTLJitter:       o.TTLJitter,
		IdleTTL:         o.IdleTTL,
		KeepExpired:     o.StaleIfError,
		LoadTimeout:     o.LoadTimeout,
		Limiter:         limiter,
		Inline:          o.Inline,
		Tags:            o.Tags,
		OnRemove:        o.OnRemove,
		OnError:         o.OnError,
		RecordStats:     o.RecordStats,
		TraceLoad:       o.TraceLoad,
		Clock:           o.Clock,
		ClockResolution: o.ClockResolution,
	})
	if err != nil {
		return nil, err
	}
	cache := evicting.Except(base, ErrNotFound, o.NotFoundTTL)
	backoff := o.Backoff.For(cmp.Or(o.RefreshAfter, o.TTL, Forever))
	if o.RefreshAfter > 0 {
		cache, err = refresh.Ahead(cache, o.RefreshAfter, refresh.AheadOptions{Backoff: backoff})
	}
	if o.StaleIfError > 0 && err == nil {
		cache, err = refresh.Stale(cache, refresh.StaleOptions{IfSlow: o.StaleIfSlow, Backoff: backoff})
	}
	if err != nil {
		_ = base.Close()
	}
	return cache, err
}

// starters decides how the loads of a Get and of a GetAll are run.
func (o *Options[K, V]) starters(load func(context.Context, K) (V, error)) (start memoize.Starter[K, V], bulk memoize.Bulk[K, V], err error) {
	var batcher *memoize.Batcher[K, V]
	if o.LoadAll != nil {
		batcher, err = memoize.NewBatcher(o.LoadAll, memoize.BatchOptions{BatchWindow: o.BatchWindow, MaxBatch: o.MaxBatch})
		if err != nil {
			return nil, bulk, err
		}
	}

	if load == nil || o.BatchWindow > 0 {
		start = batcher.Start
	} else {
		start = memoize.Go(load)
	}
	if o.Reload != nil {
		start = refresh.Reload(start, o.Reload)
	}

	if batcher != nil {
		return start, batcher.Bulk(), nil
	}
	return start, memoize.Parallel(start, nil), nil
}
