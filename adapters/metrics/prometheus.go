package metrics

import "github.com/prometheus/client_golang/prometheus"

// NewCollector returns a Prometheus collector of cache's statistics, labelled
// cache="Name". Register one for each cache, each with a Name of its own. It is
// safe for concurrent use.
func NewCollector(cache Source, opts Options) (prometheus.Collector, error) {
	if err := opts.prepare(exists(cache)); err != nil {
		return nil, err
	}
	families, collect := survey(cache)
	c := &collector{collect: collect}
	for _, f := range families {
		kind := prometheus.CounterValue
		if f.gauge {
			kind = prometheus.GaugeValue
		}
		for value, read := range f.series {
			labels := prometheus.Labels{"cache": opts.Name}
			if f.label != "" {
				labels[f.label] = value
			}
			c.series = append(c.series, described{prometheus.NewDesc(f.prometheus, f.help, nil, labels), kind, read})
		}
	}
	return c, nil
}

type collector struct {
	collect func() stats
	series  []described
}

type described struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
	read func(stats) float64
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, s := range c.series {
		out <- s.desc
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	now := c.collect()
	for _, s := range c.series {
		out <- prometheus.MustNewConstMetric(s.desc, s.kind, s.read(now))
	}
}
