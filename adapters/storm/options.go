package storm

import (
	"cmp"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// Options configure a [Cache]. The zero value is ready to use.
//
// The durations must keep the order GraceInterval <= InFlightTTL <= GracePeriod.
// A default shrinks to keep it, and never grows.
type Options[K comparable, V any] struct {
	GracePeriod   time.Duration // renew an entry this long before it expires; 0 means 10 s
	GraceInterval time.Duration // after this long, hand a key in flight to another caller; 0 means 1 s
	InFlightTTL   time.Duration // the longest that a caller waits, or a turn holds a slot; 0 means 10 s
	FanOut        int           // the slots: how many keys may be in flight; 0 means 20

	Capacity int64                          // entries; 0 means 1,000; negative means store nothing, so waiters take turns
	Backend  backends.Factory[K, Record[V]] // nil means lru

	// OnError receives errors that no caller sees: a renewal that failed or was
	// never Put, a fetch that failed after its caller left. Nil logs them through
	// log/slog. It is never called under a lock of the cache.
	OnError func(error)

	RecordStats bool           // count events for Stats
	TraceLoad   memoize.Tracer // surrounds each fetch that GetOrLoad makes

	Clock clock.Clock // nil means the real one
}

func (o *Options[K, V]) setDefaults() {
	o.GracePeriod = cmp.Or(o.GracePeriod, 10*time.Second)
	o.InFlightTTL = cmp.Or(o.InFlightTTL, min(10*time.Second, o.GracePeriod))
	o.GraceInterval = cmp.Or(o.GraceInterval, min(time.Second, o.InFlightTTL, o.GracePeriod))
	o.FanOut = cmp.Or(o.FanOut, 20)
	o.Capacity = cmp.Or(o.Capacity, 1000)
	if o.Backend == nil {
		o.Backend = lru.New[K, Record[V]]
	}
	if o.Clock == nil {
		o.Clock = clock.New()
	}
}

// validate follows setDefaults. A negative duration spreads to the defaults that
// come after it there, so they are checked in the same order.
func (o *Options[K, V]) validate() error {
	const order = "%s (%v) must not be longer than %s (%v)"
	return check.First("storm",
		check.NotNegative("GracePeriod", o.GracePeriod),
		check.NotNegative("InFlightTTL", o.InFlightTTL),
		check.NotNegative("GraceInterval", o.GraceInterval),
		check.NotNegative("FanOut", o.FanOut),
		check.That(o.GraceInterval <= o.GracePeriod, order, "GraceInterval", o.GraceInterval, "GracePeriod", o.GracePeriod),
		check.That(o.InFlightTTL <= o.GracePeriod, order, "InFlightTTL", o.InFlightTTL, "GracePeriod", o.GracePeriod),
		check.That(o.GraceInterval <= o.InFlightTTL, order, "GraceInterval", o.GraceInterval, "InFlightTTL", o.InFlightTTL),
	)
}
