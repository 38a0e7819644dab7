// Package metrics exports a cache's statistics to Prometheus and OpenTelemetry,
// and traces its loads.
//
// It works with every cache in this module. Set RecordStats in the cache's
// options, or its counts stay at zero. A cache's name is its only identity here:
// no key, and no error message, ever becomes a label or an attribute.
package metrics

import (
	"reflect"
	"slices"
	"unicode/utf8"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// A Source is a cache. Stats is called at each collection, from any goroutine. So is
// StoreStats, if it has that method as the external and tiered caches do.
type Source interface {
	Stats() memoize.Stats
}

// Options name a cache, and say where its telemetry goes.
type Options struct {
	Name string // tells this cache from the others in a process; empty means "default"

	MeterProvider  metric.MeterProvider // for Observe and TraceLoad; nil means the global one
	TracerProvider trace.TracerProvider // for TraceLoad; nil means the global one
}

func (o *Options) prepare(haveCache bool) error {
	if o.Name == "" {
		o.Name = "default"
	}
	return check.First("metrics",
		check.That(haveCache, "cache must not be nil"),
		check.That(utf8.ValidString(o.Name), "Name must be UTF-8, got %q", o.Name),
	)
}

// exists reports whether cache is neither nil nor the nil pointer that a failed
// constructor returns, which would otherwise panic at the first collection.
func exists(cache Source) bool {
	v := reflect.ValueOf(cache)
	return v.IsValid() && (v.Kind() != reflect.Pointer || !v.IsNil())
}

// A family is one metric, as each system names it.
type family struct {
	prometheus, otel, unit, help string
	gauge                        bool
	label                        string // what tells its series apart, if it has several
	series                       series
}

type series = map[string]func(stats) float64

// stats are what one collection reads from a cache.
type stats struct {
	memoize.Stats
	store store.Stats
}

// survey returns the families that cache has, and the way to read its stats.
func survey(cache Source) ([]family, func() stats) {
	shared, ok := cache.(interface{ StoreStats() store.Stats })
	if !ok {
		return families, func() stats { return stats{Stats: cache.Stats()} }
	}
	all := slices.Concat(families, storeFamilies)
	if shared.StoreStats().Broadcasts { // a 0 from any other would look like an outage
		all = append(all, subscribed)
	}
	return all, func() stats { return stats{cache.Stats(), shared.StoreStats()} }
}

var families = []family{
	{
		prometheus: "cortado_lookups_total", otel: "cortado.lookups", unit: "{lookup}", label: "result",
		help: "Lookups, by whether they found a fresh result.",
		series: series{
			"hit":  func(s stats) float64 { return float64(s.Hits) },
			"miss": func(s stats) float64 { return float64(s.Misses) },
		},
	},
	{
		prometheus: "cortado_shared_loads_total", otel: "cortado.lookups.shared", unit: "{lookup}",
		help:   "Misses that joined a load in flight.",
		series: series{"": func(s stats) float64 { return float64(s.SharedLoads) }},
	},
	{
		prometheus: "cortado_stale_answers_total", otel: "cortado.lookups.stale", unit: "{lookup}",
		help:   "Misses that an expired value answered.",
		series: series{"": func(s stats) float64 { return float64(s.StaleAnswers) }},
	},
	{
		prometheus: "cortado_loads_total", otel: "cortado.loads", unit: "{load}",
		help:   "Loads that have ended, one for each key.",
		series: series{"": func(s stats) float64 { return float64(s.Loads) }},
	},
	{
		prometheus: "cortado_load_failures_total", otel: "cortado.load.failures", unit: "{load}",
		help:   "Loads that ended in an error other than not found.",
		series: series{"": func(s stats) float64 { return float64(s.LoadFailures) }},
	},
	{
		prometheus: "cortado_load_seconds_total", otel: "cortado.load.time", unit: "s",
		help:   "Total time taken by loads that have ended.",
		series: series{"": func(s stats) float64 { return s.LoadTime.Seconds() }},
	},
	{
		prometheus: "cortado_removals_total", otel: "cortado.removals", unit: "{entry}", label: "cause",
		help: "Values that left the cache, by cause.",
		series: series{
			"evicted":     func(s stats) float64 { return float64(s.Evicted) },
			"expired":     func(s stats) float64 { return float64(s.Expired) },
			"replaced":    func(s stats) float64 { return float64(s.Replaced) },
			"invalidated": func(s stats) float64 { return float64(s.Invalidated) },
		},
	},
	{
		prometheus: "cortado_evicted_weight_total", otel: "cortado.weight.evicted", unit: "{weight}",
		help:   "Total weight of the values evicted.",
		series: series{"": func(s stats) float64 { return float64(s.EvictedWeight) }},
	},
	{
		prometheus: "cortado_entries", otel: "cortado.entry.count", unit: "{entry}", gauge: true,
		help:   "Values in the cache.",
		series: series{"": func(s stats) float64 { return float64(s.Entries) }},
	},
	{
		prometheus: "cortado_weight", otel: "cortado.weight", unit: "{weight}", gauge: true,
		help:   "Total weight in the cache.",
		series: series{"": func(s stats) float64 { return float64(s.Weight) }},
	},
	{
		prometheus: "cortado_loads_in_flight", otel: "cortado.load.active", unit: "{load}", gauge: true,
		help:   "Keys being loaded.",
		series: series{"": func(s stats) float64 { return float64(s.InFlight) }},
	},
}
