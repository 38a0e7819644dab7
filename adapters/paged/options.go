package paged

import (
	"cmp"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/adaptive"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

const defaultMaxItems = 2_000_000

// Options configure a [Cache]. The zero value is ready to use. The functions may
// be called concurrently, and never under a lock of the cache.
type Options[T any] struct {
	IdleTTL     time.Duration // a snapshot lives this long from its last use; 0 means 30 s
	FinishedTTL time.Duration // or this long from the first reading of its last page; 0 means 5 s, or IdleTTL if shorter
	MaxAge      time.Duration // a new walk does not start on a snapshot this old; 0 means IdleTTL
	LoadTimeout time.Duration // for a fetch; 0 means one minute; negative means none

	// MaxItems bounds the items of all snapshots together; 0 means 2,000,000. A snapshot
	// counts as at least 1, and as at least 1 for each 256 bytes of its user and query.
	MaxItems int

	MaxPageSize int // 0 means 10,000

	// Clone copies each item that goes into a page. Set it if items hold pointers,
	// maps or slices that a caller may write through.
	Clone func(T) T

	Backend backends.Factory[Key, *Snapshot[T]] // chooses what to evict once no finished snapshot is left; nil means adaptive

	// OnError receives errors that no caller sees: what a partial snapshot lacks,
	// a failed fetch that every caller left, and the details that a handler keeps
	// from its clients. Nil logs them through log/slog.
	OnError func(error)

	RecordStats bool           // count events for Stats
	TraceLoad   memoize.Tracer // surrounds each fetch

	Clock clock.Clock // nil means the real one
}

func (o *Options[T]) setDefaults() {
	o.IdleTTL = cmp.Or(o.IdleTTL, 30*time.Second)
	o.FinishedTTL = cmp.Or(o.FinishedTTL, min(5*time.Second, o.IdleTTL))
	o.MaxAge = cmp.Or(o.MaxAge, o.IdleTTL)
	o.MaxItems = cmp.Or(o.MaxItems, defaultMaxItems)
	o.MaxPageSize = cmp.Or(o.MaxPageSize, 10_000)
	if o.Backend == nil {
		o.Backend = adaptive.New[Key, *Snapshot[T]]
	}
}

func (o *Options[T]) validate(haveFetch bool) error {
	return check.First("paged",
		check.That(haveFetch, "fetch must not be nil"),
		check.NotNegative("IdleTTL", o.IdleTTL),
		check.NotNegative("FinishedTTL", o.FinishedTTL),
		check.NotNegative("MaxAge", o.MaxAge),
		check.NotNegative("MaxItems", o.MaxItems),
		check.NotNegative("MaxPageSize", o.MaxPageSize),
		check.That(o.FinishedTTL <= o.IdleTTL, "FinishedTTL (%v) must not be longer than IdleTTL (%v)", o.FinishedTTL, o.IdleTTL),
	)
}
