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
	// try, for RefreshAfter and StaleIfError. Max defaults to the shortest of a
	// minute, RefreshAfter and TTL, and Min to a tenth of Max, up to a second.
	Backoff Backoff

	// Reload, if set, is called in place of the loader when the cache still holds
	// an older value for the key. GetAll prefers LoadAll.
	Reload func(ctx context.Context, key K, old V) (V, error)

	// LoadAll loads many keys at once. A key that it leaves out is ErrNotFound.
	// An error fails every key, and never means absent.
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
}

// validate checks the options that no one primitive sees under these names.
func (o *Options[K, V]) validate() error {
	expires := o.TTL > 0 || o.TTLFunc != nil || o.IdleTTL > 0
	timeout := cmp.Or(o.LoadTimeout, time.Minute)
	return check.First("cortado",
		check.NotNegative("TTL", o.TTL),
		check.NotNegative("NotFoundTTL", o.NotFoundTTL),
		check.NotNegative("RefreshAfter", o.RefreshAfter),
		check.NotNegative("StaleIfError", o.StaleIfError),
		check.NotNegative("StaleIfSlow", o.StaleIfSlow),
		check.That(o.TTL == 0 || o.TTL == Forever || o.RefreshAfter < o.TTL,
			"RefreshAfter (%v) must be shorter than TTL (%v)", o.RefreshAfter, o.TTL),
		check.That(o.StaleIfSlow == 0 || o.StaleIfError > 0, "StaleIfSlow needs StaleIfError"),
		check.That(o.StaleIfError == 0 || expires, "StaleIfError needs TTL, TTLFunc or IdleTTL; for SetFor alone, set TTL to Forever"),
		check.That(o.Backoff == Backoff{} || o.RefreshAfter > 0 || o.StaleIfError > 0, "Backoff needs RefreshAfter or StaleIfError"),
		check.That(o.BatchWindow == 0 || o.LoadAll != nil, "BatchWindow needs LoadAll"),
		check.That(o.BatchBy == nil || o.LoadAll != nil, "BatchBy needs LoadAll"),
		check.That(o.MaxBatch == 0 || o.LoadAll != nil, "MaxBatch needs LoadAll"),
		check.That(timeout < 0 || o.BatchWindow < timeout,
			"BatchWindow (%v) must be shorter than LoadTimeout (%v)", o.BatchWindow, timeout),
	)
}
