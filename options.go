package cortado

import (
	"cmp"
	"context"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// Options configure a [Cache]. The zero value holds 10,000 values with no expiry.
// The functions may be called concurrently, and never under a lock of the cache.
type Options[K comparable, V any] struct {
	Capacity int64                  // entries, or total weight with Weigh; 0 means 10,000; or Unbounded
	Weigh    func(K, V) int64       // a weight below 1 counts as 1
	Backend  backends.Factory[K, V] // nil means adaptive; or lru.New[K, V], ristretto.New[K, V]

	// KeepSlow makes the default backend favour the values that took longer to load,
	// so that callers spend the least time waiting. Other backends ignore it.
	KeepSlow bool

	TTL         time.Duration            // from the end of the load; 0 means no expiry
	TTLFunc     func(K, V) time.Duration // in place of TTL; 0 or less means do not store
	TTLJitter   float64                  // shortens each TTL at random, by up to this fraction
	IdleTTL     time.Duration            // expire this long after the last use, if that is sooner
	NotFoundTTL time.Duration            // remember a loader's ErrNotFound for this long

	// ErrorTTL is how long a key with no old value answers with its loader's error. Such
	// errors take none of the capacity. It does not apply to ErrNotFound, ErrOverloaded,
	// ErrCycle, a cancellation, a timeout or a panic.
	ErrorTTL time.Duration

	RefreshAfter time.Duration // an older hit answers at once and starts one reload
	StaleIfError time.Duration // for this long past expiry, the old value answers when the reload fails
	StaleIfSlow  time.Duration // within that window, wait only this long for the reload

	// Backoff is how long a value that failed to reload answers without another
	// try, for refreshes and StaleIfError. Max defaults to the shortest of a
	// minute, the time to a refresh and TTL, and Min to a tenth of Max, up to a second.
	Backoff Backoff

	// Reload, if set, is called in place of the loader when the cache still holds
	// an older value for the key. GetAll prefers LoadAll.
	Reload func(ctx context.Context, key K, old V) (V, error)

	// LoadAll loads many keys at once. A key that it leaves out is ErrNotFound.
	// An error fails every key, and never means absent. To fail only some, return KeyErrors.
	LoadAll     func(context.Context, []K) (map[K]V, error)
	BatchWindow time.Duration // gather separate misses for this long into one LoadAll
	MaxBatch    int           // keys in one LoadAll; 0 means 100 for a window, and all of a GetAll

	// BatchBy names a key's group, such as its tenant. Only keys of one group share a
	// call of LoadAll. That call has the context values of the first caller in its window,
	// so without BatchBy, one tenant's keys can be loaded with another's credentials.
	BatchBy func(K) string

	LoadTimeout time.Duration // with any wait in a window or queue; 0 means one minute; negative means none
	MaxLoads    int           // calls of a loader at once, not counting those that another load waits for; 0 means no limit
	MaxQueued   int           // calls that may wait for MaxLoads before ErrOverloaded; 0 means 1,000; negative means none

	// Inline runs the loader on the caller's goroutine, for a miss in Get, Lookup, GetOrLoad or GetFresh.
	// That is quicker, and suits short loads, but that caller cannot leave until the
	// loader returns. Other callers can, and LoadTimeout still frees the key.
	Inline bool

	Tags func(K, V) []string // for InvalidateTag

	// OnRemove is called once for each value that leaves, on the goroutine that
	// removed it. It may call the cache.
	OnRemove func(K, V, Cause)

	// OnError receives errors that a caller may never see: a failed reload, a
	// failed load that every caller left, a panic in OnRemove. Nil logs them
	// through log/slog.
	OnError func(error)

	RecordStats bool           // count events for Stats
	TraceLoad   memoize.Tracer // surrounds each call of a loader; see adapters/metrics

	Clock clock.Clock // nil means the real one

	// ClockResolution makes the clock coarse: hits share one reading for this long,
	// so a value can answer that long past its deadline, plus any delay in
	// scheduling a timer. 0 means that every hit is exact.
	ClockResolution time.Duration

	// RefreshRatio is in place of RefreshAfter: a hit starts a reload once this share of the
	// value's own lifetime has passed, whether that came from TTL, TTLFunc, SetFor or ExpireIn.
	// It is above 0 and below 1. A value that does not expire is never refreshed, and IdleTTL
	// is no part of a lifetime.
	RefreshRatio float64
}

// settings are the Options that no one primitive sees under these names. They have no
// type parameters, so their code is compiled once.
type settings struct {
	ttl, idleTTL, notFoundTTL, refreshAfter, staleIfError, staleIfSlow, batchWindow, loadTimeout time.Duration

	refreshRatio                       float64
	backoff                            Backoff
	maxBatch                           int
	hasTTLFunc, hasLoadAll, hasBatchBy bool
}

func (o *Options[K, V]) settings() *settings {
	return &settings{
		ttl: o.TTL, idleTTL: o.IdleTTL, notFoundTTL: o.NotFoundTTL, refreshAfter: o.RefreshAfter, refreshRatio: o.RefreshRatio,
		staleIfError: o.StaleIfError, staleIfSlow: o.StaleIfSlow, backoff: o.Backoff,
		batchWindow: o.BatchWindow, maxBatch: o.MaxBatch, loadTimeout: o.LoadTimeout,
		hasTTLFunc: o.TTLFunc != nil, hasLoadAll: o.LoadAll != nil, hasBatchBy: o.BatchBy != nil,
	}
}

func (s *settings) validate() error {
	expires := s.ttl > 0 || s.hasTTLFunc || s.idleTTL > 0
	reloads := s.refreshAfter > 0 || s.refreshRatio > 0 || s.staleIfError > 0
	timeout := cmp.Or(s.loadTimeout, time.Minute)
	return check.First("cortado",
		check.NotNegative("TTL", s.ttl),
		check.NotNegative("NotFoundTTL", s.notFoundTTL),
		check.NotNegative("RefreshAfter", s.refreshAfter),
		check.Fraction("RefreshRatio", s.refreshRatio),
		check.NotNegative("StaleIfError", s.staleIfError),
		check.NotNegative("StaleIfSlow", s.staleIfSlow),
		check.That(s.refreshAfter == 0 || s.refreshRatio == 0, "RefreshAfter and RefreshRatio must not both be set"),
		check.That(s.ttl == 0 || s.ttl == Forever || s.refreshAfter < s.ttl,
			"RefreshAfter (%v) must be shorter than TTL (%v)", s.refreshAfter, s.ttl),
		check.That(s.staleIfSlow == 0 || s.staleIfError > 0, "StaleIfSlow needs StaleIfError"),
		check.That(s.staleIfError == 0 || expires, "StaleIfError needs TTL, TTLFunc or IdleTTL; for SetFor alone, set TTL to Forever"),
		check.That(s.backoff == Backoff{} || reloads, "Backoff needs RefreshAfter, RefreshRatio or StaleIfError"),
		check.That(s.batchWindow == 0 || s.hasLoadAll, "BatchWindow needs LoadAll"),
		check.That(!s.hasBatchBy || s.hasLoadAll, "BatchBy needs LoadAll"),
		check.That(s.maxBatch == 0 || s.hasLoadAll, "MaxBatch needs LoadAll"),
		check.That(timeout < 0 || s.batchWindow < timeout,
			"BatchWindow (%v) must be shorter than LoadTimeout (%v)", s.batchWindow, timeout),
	)
}

// filledBackoff returns Backoff with its defaults, which follow how often a value is reloaded anyway.
func (s *settings) filledBackoff() Backoff {
	period := cmp.Or(s.refreshAfter, s.ttl, Forever)
	if s.refreshRatio > 0 && period != Forever {
		period = max(1, time.Duration(s.refreshRatio*float64(period)))
	}
	return s.backoff.For(period)
}
