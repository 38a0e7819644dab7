package resource

import (
	"cmp"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// Options configure a [Cache]. The zero value is ready to use.
type Options struct {
	TTL time.Duration // for resources that give none; 0 means 10 minutes

	// Capacity is the limit on total weight; 0 means 1,000. A slice or a map weighs
	// its length, at least 1, and anything else weighs 1. A result heavier than
	// Capacity is reported to OnError, and is kept until the next prune at most.
	Capacity int64

	// Backend holds the results, as in lru.New[resource.Key, *resource.Item].
	// Nil means one that is pruned to Capacity on a schedule, earliest expiry first.
	Backend    backends.Factory[Key, *Item]
	PruneEvery time.Duration // that schedule; 0 means 5 minutes

	Timeout     time.Duration // how long Get and Lookup wait for a fetch; 0 means 30 seconds; negative means no limit
	LoadTimeout time.Duration // how long a fetch may run; 0 means one minute; negative means no limit

	MaxClients int // the least recently used client is dropped beyond this; 0 means 256

	// OnError receives errors that a caller may never see, such as a failed fetch
	// of a result that was cached. Nil logs them through log/slog.
	OnError func(error)

	RecordStats bool           // count events for Stats
	TraceLoad   memoize.Tracer // surrounds each fetch
	Clock       clock.Clock    // nil means the real one
}

func (o *Options) validate() error {
	return check.First("resource",
		check.NotNegative("TTL", o.TTL),
		check.NotNegative("Capacity", o.Capacity),
		check.NotNegative("PruneEvery", o.PruneEvery),
		check.NotNegative("MaxClients", o.MaxClients),
	)
}

func (o *Options) setDefaults() {
	o.TTL = cmp.Or(o.TTL, 10*time.Minute)
	o.Capacity = cmp.Or(o.Capacity, 1000)
	o.PruneEvery = cmp.Or(o.PruneEvery, 5*time.Minute)
	o.Timeout = cmp.Or(o.Timeout, 30*time.Second)
	o.MaxClients = cmp.Or(o.MaxClients, 256)
	if o.Backend == nil {
		o.Backend = newByExpiry[Key, *Item]
	}
}

// A CallOption changes one read. It is a plain value, so passing one allocates
// nothing. The zero CallOption changes nothing.
type CallOption struct {
	scope                  Scope
	scoped, noStale, force bool
	timeout                time.Duration
}

// In reads in scope, in place of the active one.
func In(scope Scope) CallOption { return CallOption{scope: scope, scoped: true} }

// NoStale makes a failed fetch or a timeout an error, even if there is an old value to
// answer with. Other callers of the same fetch make their own choice.
func NoStale() CallOption { return CallOption{noStale: true} }

// Force starts a fetch, whatever is cached or already running. The old value goes
// on answering others meanwhile, and stays if the fetch fails.
func Force() CallOption { return CallOption{force: true} }

// Timeout limits the wait to d, in place of [Options].Timeout. Then an old value
// answers, if there is one, and the fetch goes on. Negative means no limit, and 0 changes nothing.
func Timeout(d time.Duration) CallOption { return CallOption{timeout: d} }

// merge returns the sum of opts. Where two disagree, the later wins.
func merge(opts []CallOption) (sum CallOption) {
	for i := range opts {
		o := &opts[i]
		if o.scoped {
			sum.scope, sum.scoped = o.scope, true
		}
		sum.noStale = sum.noStale || o.noStale
		sum.force = sum.force || o.force
		sum.timeout = cmp.Or(o.timeout, sum.timeout)
	}
	return sum
}
