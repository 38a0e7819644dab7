package cortado

import (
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
		KeepSlow:        o.KeepSlow,
		Selective:       true,
		TTL:             o.TTL,
		TTLFunc:         o.TTLFunc,
		TTLJitter:       o.TTLJitter,
		IdleTTL:         o.IdleTTL,
		KeepExpired:     o.StaleIfError,
		ErrorTTL:        o.ErrorTTL,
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
	backoff := o.settings().filledBackoff()
	if o.RefreshAfter > 0 {
		cache, err = refresh.Ahead(cache, o.RefreshAfter, refresh.AheadOptions{Backoff: backoff})
	} else if o.RefreshRatio > 0 {
		cache, err = refresh.AheadRatio(cache, o.RefreshRatio, refresh.AheadOptions{Backoff: backoff})
	}
	if o.StaleIfError > 0 && err == nil {
		cache, err = refresh.Stale(cache, refresh.StaleOptions{IfSlow: o.StaleIfSlow, Backoff: backoff})
	}
	if err != nil {
		_ = base.Close()
	}
	return cache, err
}

// starters are how loads are run.
type starters[K comparable, V any] struct {
	start memoize.Starter[K, V] // for Get; nil if the cache has no loader
	given memoize.Starter[K, V] // for GetOrLoad
	bulk  memoize.Bulk[K, V]    // for GetAll
}

func (o *Options[K, V]) starters(load func(context.Context, K) (V, error)) (s starters[K, V], err error) {
	s.given = o.withReload(memoize.Given[K, V])
	if load != nil {
		s.start = o.withReload(memoize.Go(load))
	}
	if o.LoadAll == nil {
		s.bulk = memoize.Parallel(s.start, nil)
		return s, nil
	}
	batcher, err := memoize.NewBatcher(o.LoadAll, memoize.BatchOptions{BatchWindow: o.BatchWindow, MaxBatch: o.MaxBatch})
	if err != nil {
		return s, err
	}
	batcher = batcher.By(o.BatchBy)
	s.bulk = batcher.Bulk()
	if load == nil || o.BatchWindow > 0 {
		s.start = o.withReload(batcher.Start)
	}
	return s, nil
}

func (o *Options[K, V]) withReload(first memoize.Starter[K, V]) memoize.Starter[K, V] {
	if o.Reload == nil {
		return first
	}
	return refresh.Reload(first, o.Reload)
}
