package memoize

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/load"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Options configure a [Cache]. The zero value holds 10,000 entries with no expiry.
// The functions may be called concurrently, and never under a lock of the cache.
type Options[K comparable, V any] struct {
	Capacity int64                  // entries, or total weight with Weigh; 0 means 10,000
	Weigh    func(K, V) int64       // a weight below 1 counts as 1
	Backend  backends.Factory[K, V] // nil means adaptive

	// KeepSlow makes the default backend favour the values that took longer to load,
	// so that callers spend the least time waiting. Other backends ignore it.
	KeepSlow bool

	// Selective lets the default backend refuse a loaded value that would evict many
	// others and over a tenth of the capacity, the first time that its key is loaded.
	Selective bool

	// PruneEvery is the schedule of a backend that is a [backends.Pruner].
	// Nothing is scheduled while it is within Capacity. 0 means one minute.
	PruneEvery time.Duration

	TTL         time.Duration            // from the end of the load; 0 means no expiry
	TTLFunc     func(K, V) time.Duration // in place of TTL; 0 or less means do not store
	TTLJitter   float64                  // shortens each TTL at random, by up to this fraction
	IdleTTL     time.Duration            // expire this long after the last use, if that is sooner
	KeepExpired time.Duration            // hold an expired value this long, for a fallback to use

	// ErrorTTL is how long a key with no value answers with its loader's error, when no
	// layer keeps that. Such failures take none of the capacity. It does not apply to
	// [ErrNotFound], [ErrOverloaded], [ErrCycle], a cancellation, a timeout or a panic.
	ErrorTTL time.Duration

	LoadTimeout time.Duration       // 0 means one minute; negative means none
	Limiter     *Limiter            // gives a turn to each loader that [Go] or a [Batcher] runs; nil means no limit
	Tags        func(K, V) []string // for InvalidateTag

	// Inline makes [Go] call the loader on the caller's goroutine, for a miss in
	// a call that blocks for one key. That caller cannot leave until the loader returns.
	Inline bool

	// OnRemove is called once for each value that leaves, on the goroutine that
	// removed it. It may call the cache.
	OnRemove func(K, V, Cause)

	// OnError receives errors that a caller may never see: a failed reload, a
	// failed load that every caller left, a panic in OnRemove. Nil logs them
	// through log/slog.
	OnError func(error)

	RecordStats bool   // count events for Stats
	TraceLoad   Tracer // surrounds each call of a loader

	Clock clock.Clock // nil means the real one

	// ClockResolution lets hits share one reading of the clock for this long, so a
	// value can answer that long past its deadline, plus any delay in scheduling
	// a timer. 0 means that every hit is exact.
	ClockResolution time.Duration
}

// A Tracer is called before a loader, on its goroutine. It returns the context
// for the loader, derived from ctx, and a function to call with the loader's error.
type Tracer func(ctx context.Context) (_ context.Context, end func(error))

func (o *Options[K, V]) validate() error {
	expires := o.TTL > 0 || o.TTLFunc != nil
	return check.First("memoize",
		check.NotNegative("Capacity", o.Capacity),
		check.NotNegative("PruneEvery", o.PruneEvery),
		check.NotNegative("TTL", o.TTL),
		check.NotNegative("IdleTTL", o.IdleTTL),
		check.NotNegative("ErrorTTL", o.ErrorTTL),
		check.NotNegative("KeepExpired", o.KeepExpired),
		check.NotNegative("ClockResolution", o.ClockResolution),
		check.Fraction("TTLJitter", o.TTLJitter),
		check.That(o.TTL == 0 || o.TTLFunc == nil, "TTL and TTLFunc must not both be set"),
		check.That(o.TTLJitter == 0 || expires, "TTLJitter needs TTL or TTLFunc"),
		check.That(o.TTL == 0 || o.ClockResolution < o.TTL,
			"ClockResolution (%v) must be shorter than TTL (%v)", o.ClockResolution, o.TTL),
		check.That(o.IdleTTL == 0 || o.ClockResolution < o.IdleTTL,
			"ClockResolution (%v) must be shorter than IdleTTL (%v)", o.ClockResolution, o.IdleTTL),
	)
}

const defaultCapacity = 10_000

func (o *Options[K, V]) setDefaults(report func(error)) {
	if o.Capacity == 0 && o.Weigh != nil {
		o.Weigh = warnOfHeavy(o.Weigh, report)
	}
	o.Capacity = cmp.Or(o.Capacity, defaultCapacity)
	o.PruneEvery = cmp.Or(o.PruneEvery, time.Minute)
	o.TTL = cmp.Or(o.TTL, Forever)
	if o.LoadTimeout = cmp.Or(o.LoadTimeout, time.Minute); o.LoadTimeout < 0 {
		o.LoadTimeout = Forever
	}
}

// warnOfHeavy returns weigh, made to report the first value that the default
// capacity cannot hold. Whoever weighs in bytes has probably forgotten to set it.
func warnOfHeavy[K comparable, V any](weigh func(K, V) int64, report func(error)) func(K, V) int64 {
	var warned atomic.Bool
	return func(key K, value V) int64 {
		weight := weigh(key, value)
		if weight > defaultCapacity && !warned.Swap(true) {
			report(fmt.Errorf("cortado: a value of weight %d is too heavy for the default Capacity of %d; set Capacity in the units of Weigh", weight, defaultCapacity))
		}
		return weight
	}
}

func (o *Options[K, V]) forTable(clock *timing.Clock, report func(error)) load.Options[K, V] {
	t := load.Options[K, V]{
		Timeout:   o.LoadTimeout,
		ErrorTTL:  o.ErrorTTL,
		Selective: o.Selective,
		Limiter:   o.Limiter.turns(),
		Trace:     o.TraceLoad,
		OnFailure: func(key K, err error) { report(&LoadError[K]{Key: key, Err: err}) },
	}
	t.Rules = store.Rules[K, V]{
		TTL: o.TTL, TTLFunc: o.TTLFunc, TTLJitter: o.TTLJitter, IdleTTL: o.IdleTTL, KeepExpired: o.KeepExpired,
		KeepSlow: o.KeepSlow, Weigh: o.Weigh, Tags: o.Tags,
	}
	t.Capacity, t.Backend, t.PruneEvery = o.Capacity, o.Backend, o.PruneEvery
	t.Clock, t.Count, t.Report = clock, o.RecordStats, report
	if onRemove := o.OnRemove; onRemove != nil {
		t.OnRemove = func(key K, value V, cause store.Cause) { onRemove(key, value, Cause(cause)) }
	}
	return t
}
