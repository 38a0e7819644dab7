package refresh

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/interruptible"
	"github.com/cortado-cache/cortado/memoize"
)

var (
	// ErrClosed fails the waiters of a Value that is closed, and every later call.
	ErrClosed = memoize.ErrClosed

	// ErrNotFound is what a loader returns, or wraps, to withdraw the last good value.
	ErrNotFound = memoize.ErrNotFound
)

// Options configure a [Value]. With the zero value, the first read after each
// period waits for a load, and gets its error if it fails.
//
// StaleIfError, StaleWhileReloading and Background each include the one before.
type Options[V any] struct {
	StaleIfError        bool // a failed reload answers with the last good value
	StaleWhileReloading bool // a read that starts a reload does not wait for it
	Background          bool // load at once, and then every period whether read or not

	// Jitter shortens each Background period at random, by up to this fraction.
	Jitter float64

	// Backoff is how long the last good value answers after a failure without
	// another try. Max defaults to no more than the period.
	Backoff Backoff

	// OnChange is called with the first value, and with each that differs from the
	// one before. Calls come one at a time and in order, after the value can be
	// read. If it falls behind, it skips to the latest.
	OnChange func(V)
	Equal    func(a, b V) bool // for OnChange; nil means the very same value, or reflect.DeepEqual

	// OnError receives failed reloads, and other errors that a caller may never
	// see. Nil logs them through log/slog.
	OnError func(error)

	LoadTimeout time.Duration  // 0 means one minute; negative means none
	RecordStats bool           // count events for Stats
	TraceLoad   memoize.Tracer // surrounds each load
	Clock       clock.Clock    // nil means the real one
}

func (o *Options[V]) keepsLastGood() bool {
	return o.StaleIfError || o.StaleWhileReloading || o.Background
}

// only is the key of a Value's one entry.
type only struct{}

// Value is a single value that is reloaded as it ages. Its methods are safe for
// concurrent use. One that is dropped without Close is collected, and stops
// reloading, so keep it for as long as OnChange should be called.
type Value[V any] struct {
	cache  *memoize.Cache[only, V]
	start  memoize.Starter[only, V]
	report func(error)
	timer  *timing.Alarm // for Background; nil without it
	closed atomic.Bool
}

// Every returns a Value that is good for period after each load, or an error that
// names the bad option. Nothing is loaded until it is read, unless Background is
// set. One load runs at a time, and a failure is not remembered.
func Every[V any](period time.Duration, load func(context.Context) (V, error), opts Options[V]) (*Value[V], error) {
	if err := check.First("refresh",
		check.That(period > 0, "period must be positive, got %v", period),
		check.That(load != nil, "load must not be nil"),
		check.Fraction("Jitter", opts.Jitter),
		check.That(opts.Jitter == 0 || opts.Background, "Jitter needs Background"),
		check.That(opts.Equal == nil || opts.OnChange != nil, "Equal needs OnChange"),
		check.That(opts.Backoff == Backoff{} || opts.keepsLastGood(), "Backoff needs StaleIfError, StaleWhileReloading or Background"),
		opts.Backoff.validate(),
	); err != nil {
		return nil, err
	}
	opts.Backoff = opts.Backoff.For(period)
	cache, err := opts.layers(period)
	if err != nil {
		return nil, err
	}
	v := &Value[V]{
		cache:  cache,
		start:  memoize.Go(func(ctx context.Context, _ only) (V, error) { return load(ctx) }),
		report: guard.Reporter(opts.OnError),
	}
	if opts.OnChange != nil {
		v.notify(opts.OnChange, opts.Equal)
	}
	if opts.Background {
		v.reloadEvery(period, opts.Jitter, opts.Backoff)
	}
	return v, nil
}

func (o *Options[V]) layers(period time.Duration) (*memoize.Cache[only, V], error) {
	ttl := period
	if o.StaleWhileReloading || o.Background {
		ttl = memoize.Forever
	}
	cache, err := memoize.New(memoize.Options[only, V]{
		Backend:     newSlot[V],
		TTL:         ttl,
		KeepExpired: memoize.Forever,
		LoadTimeout: o.LoadTimeout,
		OnError:     o.OnError,
		RecordStats: o.RecordStats,
		TraceLoad:   o.TraceLoad,
		Clock:       o.Clock,
	})
	if err != nil {
		return nil, err
	}
	cache = evicting.Wrap(cache)
	switch {
	case o.Background:
		return cache, nil
	case o.StaleWhileReloading:
		return Ahead(cache, period, AheadOptions{Backoff: o.Backoff})
	case o.StaleIfError:
		return Stale(cache, StaleOptions{Backoff: o.Backoff})
	}
	return cache, nil
}

// Get returns the value. If it must be loaded, Get blocks until the load ends or
// ctx does; the load goes on without it. Reading a fresh value takes no lock and
// allocates nothing.
func (v *Value[V]) Get(ctx context.Context) (V, error) { return v.cache.Await(ctx, only{}, v.start) }

// Lookup is like Get, and also tells the value's age and why its last reload failed.
func (v *Value[V]) Lookup(ctx context.Context) (memoize.Answer[V], error) {
	return v.cache.Lookup(ctx, only{}, v.start)
}

// GetAsync is like Get, but returns a future at once. The future is this caller's own:
// it fails when ctx ends or it is interrupted, and the load goes on.
func (v *Value[V]) GetAsync(ctx context.Context) *future.Future[V] {
	return interruptible.Detach(func(ctx context.Context, key only) *future.Future[V] {
		return v.cache.GetOrStart(ctx, key, v.start).Future(ctx)
	})(ctx, only{})
}

// Refresh loads the value anew, after any load in flight has ended, and blocks
// until it has the result or ctx ends. The old value stays if the load fails.
func (v *Value[V]) Refresh(ctx context.Context) (V, error) {
	return Force(ctx, v.cache, only{}, v.start)
}

// Stats returns the Value's statistics. The counts need RecordStats.
func (v *Value[V]) Stats() memoize.Stats { return v.cache.Stats() }

// Close fails waiters and later reads with [ErrClosed], and stops reloading. It
// does not wait for a load or OnChange to return. It is idempotent, safe beside
// any call, and always returns nil.
func (v *Value[V]) Close() error {
	v.closed.Store(true)
	if v.timer != nil {
		v.timer.Stop()
	}
	return v.cache.Close()
}
