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
	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/guard"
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
	// It does nothing with OnRemove, which would hear of the value before its caller had it.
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

// untypedOptions are Options without their types, and with no defaults filled in.
type untypedOptions struct {
	engine.Options
	source          clock.Clock
	clockResolution time.Duration
	onError         func(error)
}

func (o *Options[K, V]) untyped() *untypedOptions {
	u := &untypedOptions{source: o.Clock, clockResolution: o.ClockResolution, onError: o.OnError, Options: engine.Options{
		Rules: store.Rules{TTL: o.TTL, TTLJitter: o.TTLJitter, IdleTTL: o.IdleTTL, KeepExpired: o.KeepExpired, KeepSlow: o.KeepSlow},

		Capacity:    o.Capacity,
		PruneEvery:  o.PruneEvery,
		LoadTimeout: o.LoadTimeout,
		ErrorTTL:    o.ErrorTTL,
		Selective:   o.Selective,
		Inline:      o.Inline,
		RecordStats: o.RecordStats,
		Limiter:     o.Limiter.turns(),
		Trace:       o.TraceLoad,
	}}
	u.SameKey = func(a, b *entry.Header) bool { return entry.KeyOf[K](a) == entry.KeyOf[K](b) }
	u.SameValue = func(a, b *entry.Header) bool { return store.Same(entry.ValueOf[K, V](a), entry.ValueOf[K, V](b)) }
	u.Key = func(key *entry.Header) any { return entry.KeyOf[K](key) }
	u.LoadError = func(key *entry.Header, err error) error { return &LoadError[K]{Key: entry.KeyOf[K](key), Err: err} }
	u.NewBlank = func(key *entry.Header) *entry.Header {
		var none V
		return entry.New(entry.KeyOf[K](key), none, key.Hash, true)
	}
	if onRemove := o.OnRemove; onRemove != nil {
		u.OnRemove = func(e *entry.Header, cause store.Cause) {
			onRemove(entry.KeyOf[K](e), entry.ValueOf[K, V](e), Cause(cause))
		}
	}
	if ttl := o.TTLFunc; ttl != nil {
		u.Rules.TTLFunc = func(e *entry.Header) time.Duration { return ttl(entry.KeyOf[K](e), entry.ValueOf[K, V](e)) }
	}
	if weigh := o.Weigh; weigh != nil {
		u.Rules.Weigh = func(e *entry.Header) int64 { return weigh(entry.KeyOf[K](e), entry.ValueOf[K, V](e)) }
	}
	if tags := o.Tags; tags != nil {
		u.Rules.Tags = func(e *entry.Header) []string { return tags(entry.KeyOf[K](e), entry.ValueOf[K, V](e)) }
	}
	return u
}

const defaultCapacity = 10_000

// newTable returns a table that has yet to be started, or an error that names the bad option.
func newTable(o *untypedOptions) (*engine.Table, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	o.Clock = timing.New(o.source, o.clockResolution)
	o.Report = guard.Reporter(o.onError)
	if o.Capacity == 0 && o.Rules.Weigh != nil {
		o.Rules.Weigh = warnOfHeavy(o.Rules.Weigh, o.Report)
	}
	o.Capacity = cmp.Or(o.Capacity, defaultCapacity)
	o.PruneEvery = cmp.Or(o.PruneEvery, time.Minute)
	o.Rules.TTL = cmp.Or(o.Rules.TTL, Forever)
	o.LoadTimeout = cmp.Or(o.LoadTimeout, time.Minute)
	if o.LoadTimeout < 0 {
		o.LoadTimeout = Forever
	}
	return engine.New(o.Options), nil
}

func (o *untypedOptions) validate() error {
	rules, resolution := &o.Rules, o.clockResolution
	expires := rules.TTL > 0 || rules.TTLFunc != nil
	return check.First("memoize",
		check.NotNegative("Capacity", o.Capacity),
		check.NotNegative("PruneEvery", o.PruneEvery),
		check.NotNegative("TTL", rules.TTL),
		check.NotNegative("IdleTTL", rules.IdleTTL),
		check.NotNegative("ErrorTTL", o.ErrorTTL),
		check.NotNegative("KeepExpired", rules.KeepExpired),
		check.NotNegative("ClockResolution", resolution),
		check.Fraction("TTLJitter", rules.TTLJitter),
		check.That(rules.TTL == 0 || rules.TTLFunc == nil, "TTL and TTLFunc must not both be set"),
		check.That(rules.TTLJitter == 0 || expires, "TTLJitter needs TTL or TTLFunc"),
		check.That(rules.TTL == 0 || resolution < rules.TTL,
			"ClockResolution (%v) must be shorter than TTL (%v)", resolution, rules.TTL),
		check.That(rules.IdleTTL == 0 || resolution < rules.IdleTTL,
			"ClockResolution (%v) must be shorter than IdleTTL (%v)", resolution, rules.IdleTTL),
	)
}

// warnOfHeavy returns weigh, made to report the first value that the default
// capacity cannot hold. Whoever weighs in bytes has probably forgotten to set it.
func warnOfHeavy(weigh func(*entry.Header) int64, report func(error)) func(*entry.Header) int64 {
	var warned atomic.Bool
	return func(e *entry.Header) int64 {
		weight := weigh(e)
		if weight > defaultCapacity && !warned.Swap(true) {
			report(fmt.Errorf("cortado: a value of weight %d is too heavy for the default Capacity of %d; set Capacity in the units of Weigh", weight, defaultCapacity))
		}
		return weight
	}
}
