package metrics

// storeFamilies are those of a cache that has a store.
var storeFamilies = []family{
	{
		prometheus: "cortado_store_calls_total", otel: "cortado.store.calls", unit: "{call}",
		help:   "Reads, writes and messages sent to the store.",
		series: series{"": func(s stats) float64 { return float64(s.store.Calls) }},
	},
	{
		prometheus: "cortado_store_errors_total", otel: "cortado.store.errors", unit: "{call}",
		help:   "Calls of the store that failed or timed out.",
		series: series{"": func(s stats) float64 { return float64(s.store.Errors) }},
	},
	{
		prometheus: "cortado_store_call_seconds_total", otel: "cortado.store.time", unit: "s",
		help:   "Total time taken by calls of the store.",
		series: series{"": func(s stats) float64 { return s.store.Time.Seconds() }},
	},
	{
		prometheus: "cortado_store_lookups_total", otel: "cortado.store.lookups", unit: "{lookup}", label: "result",
		help: "Keys looked up in the store, by whether it had an answer, had none, or failed.",
		series: series{
			"hit":     func(s stats) float64 { return float64(s.store.Hits) },
			"miss":    func(s stats) float64 { return float64(s.store.Misses) },
			"skipped": func(s stats) float64 { return float64(s.store.Skipped) },
		},
	},
	{
		prometheus: "cortado_store_open_breakers", otel: "cortado.store.breakers.open", unit: "{server}", gauge: true,
		help:   "Servers that reads skip because they keep failing.",
		series: series{"": func(s stats) float64 { return float64(s.store.OpenBreakers) }},
	},
	{
		prometheus: "cortado_store_owed", otel: "cortado.store.owed", unit: "{write}", gauge: true, label: "kind",
		help: "Writes and messages that failed and are being retried.",
		series: series{
			"write":   func(s stats) float64 { return float64(s.store.OwedWrites) },
			"message": func(s stats) float64 { return float64(s.store.OwedMessages) },
		},
	},
}

// subscribed is the family of a tiered cache whose store carries messages.
var subscribed = family{
	prometheus: "cortado_store_subscribed", otel: "cortado.store.subscribed", unit: "{subscription}", gauge: true,
	help: "1 while the process hears of other processes' writes, and otherwise 0.",
	series: series{"": func(s stats) float64 {
		if s.store.Subscribed {
			return 1
		}
		return 0
	}},
}
