package bench

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/chart"
)

// check guards the tables against a report that was not made by Run.
func (h HitsResult) check() error {
	n := len(h.Sizes)
	fits := func(optional []float64) bool { return optional == nil || len(optional) == n }
	if len(h.Optimum) != n || !fits(h.Noise) || h.Sample != nil && len(h.Sample.Error) != n ||
		slices.ContainsFunc(h.Backends, func(c HitCurve) bool {
			return len(c.Percent) != n || len(c.Bytes) != len(h.Backends[0].Bytes) || !fits(c.Bytes)
		}) {
		return fmt.Errorf("bench: Hits must have one percentage for each of the %d Sizes of %q", n, h.Trace)
	}
	return nil
}

func (r *Report) traceSections() ([]section, error) {
	verdict := section{Title: "Verdict"}
	hits := section{Title: "Hit ratio", Text: "Percentage of requests that hit, from a cold start and with no expiry. " +
		"The optimum is Belady's policy, which knows the future: no cache of that size can do better."}
	expiry := section{Title: "TTL", Text: "The trace on its own clock, from a cold start. Callers wait when they miss, for their own load " +
		"or a shared one. With a refresh time, an older hit answers at once and reloads in the background."}
	slow := section{Title: "KeepSlow", Text: "With KeepSlow, the default backend prefers to keep the values that took longest to load. " +
		"Fewer requests may hit, but callers should wait less. The wait is the mean over all callers, with no expiry."}
	for _, h := range r.Hits {
		if err := h.check(); err != nil {
			return nil, err
		}
		if v := h.Verdict; v != nil {
			verdict.Panels = append(verdict.Panels, panel{Title: h.Trace, Warnings: h.Warnings, Points: h.points(), Code: v.Options})
		}
		hits.Panels = append(hits.Panels, h.panel())
		if len(h.Backends) > 0 && h.Backends[0].Bytes != nil {
			hits.Panels = append(hits.Panels, h.bytesPanel())
		}
		if h.Expiry != nil && h.Verdict != nil {
			expiry.Panels = append(expiry.Panels, h.expiryPanel())
		}
		if len(h.KeepSlow) > 0 {
			slow.Panels = append(slow.Panels, h.keepSlowPanel())
		}
	}
	return []section{verdict, hits, expiry, slow}, nil
}

func (h HitsResult) points() []string {
	at := slices.Index(h.Sizes, h.Verdict.Capacity)
	if h.Sample == nil || at < 0 {
		return h.Verdict.Text
	}
	return append(slices.Clone(h.Verdict.Text), fmt.Sprintf("Sample: these are estimates from %s%% of the keys. The hit ratio at that capacity may be off by %.1f points.",
		chart.Number(100*h.Sample.Rate), h.Sample.Error[at]))
}

func (h HitsResult) curves(yLabel string, of func(HitCurve) []float64) (panel, chart.Chart) {
	p := panel{Title: h.Trace, Head: []string{"size"}}
	c := chart.Chart{XLabel: "size (entries)", YLabel: yLabel}
	if h.Weighted {
		c.XLabel = "size (total weight)"
	}
	for _, size := range h.Sizes {
		p.Rows, c.X = append(p.Rows, []cell{{Text: comma(size)}}), append(c.X, float64(size))
	}
	for _, b := range h.Backends {
		p.addColumn(b.Backend, of(b))
		c.Series = append(c.Series, chart.Series{Name: b.Backend, Values: of(b)})
	}
	return p, c
}

func (p *panel) addColumn(head string, values []float64) {
	p.Head = append(p.Head, head)
	for i, v := range values {
		p.Rows[i] = append(p.Rows[i], cell{Text: fixed(v, 2)})
	}
}

func (h HitsResult) panel() panel {
	p, c := h.curves("hits (%)", func(b HitCurve) []float64 { return b.Percent })
	for i, noise := range h.Noise {
		if best := leader(h.Backends, func(b HitCurve) float64 { return b.Percent[i] }, noise); best >= 0 {
			p.Rows[i][1+best].Best = true
		}
	}
	p.Text = h.About
	if n := h.Lines; n != (Lines{}) {
		p.Text += fmt.Sprintf(" Lines: %s reads, %s writes, %s deletes, %s other, %s bad.", comma(n.Reads), comma(n.Writes), comma(n.Deletes), comma(n.Other), comma(n.Bad))
	}
	keys, best := comma(h.Distinct), "optimum"
	if h.Sample != nil {
		keys = "about " + chart.Number(float64(h.Distinct))
	}
	p.Text += fmt.Sprintf(" %s requests, %s distinct keys.", comma(h.Requests), keys)
	if h.Weighted {
		best = "upper bound"
		p.Text += " Sizes are total weights. With weights the optimum cannot be computed in practice, " +
			"so an upper bound stands in for it, which may be well out of reach."
	}
	p.addColumn(best, h.Optimum)
	if h.Sample != nil {
		p.Text += fmt.Sprintf(" The figures come from %s%% of the keys, and ± is how many points they may be off.", chart.Number(100*h.Sample.Rate))
		p.addColumn("±", h.Sample.Error)
	}
	if h.Verdict == nil {
		p.Warnings = h.Warnings
	}
	c.Series = append(c.Series, chart.Series{Name: best, Values: h.Optimum, Reference: true})
	p.draw = append(p.draw, c.Lines)
	return p
}

func (h HitsResult) bytesPanel() panel {
	p, c := h.curves("bytes served (%)", func(b HitCurve) []float64 { return b.Bytes })
	p.Title, p.Text = h.Trace+", by bytes", "Percentage of the requests' total weight that the cache served, in the same replays."
	p.draw = append(p.draw, c.Lines)
	return p
}

func (h HitsResult) expiryPanel() panel {
	e := h.Expiry
	p := panel{Title: h.Trace, Text: fmt.Sprintf("%s with a capacity of %s, over %s. The peak is the busiest %s, which may be the start.",
		h.Verdict.Backend, comma(h.Verdict.Capacity), brief(roughly(e.Span)), brief(e.PeakWindow))}
	if !e.LoadTimes {
		p.Text += " The trace has no load times, so loads take no time."
	}
	if h.Lines.Writes > 0 {
		p.Text += " A write starts a new TTL. If the log's writes only fill its own misses, TTLs longer than the logged cache's look better than they are."
	}
	columns := []struct {
		head  string
		shown bool
		text  func(Replay) string
	}{
		{"TTL", true, func(r Replay) string { return cmp.Or(brief(r.TTL), "none") }},
		{"refresh", true, func(r Replay) string { return cmp.Or(brief(r.RefreshAfter), "-") }},
		{"hits %", true, func(r Replay) string { return fixed(r.Percent, 2) }},
		{"±", h.Sample != nil, func(r Replay) string { return fixed(r.Error, 2) }},
		{"bytes %", h.Weighted, func(r Replay) string { return fixed(r.Bytes, 2) }},
		{"wait %", true, func(r Replay) string { return fixed(r.Waiting, 2) }},
		{"mean wait", e.LoadTimes, func(r Replay) string { return latency(r.MeanWait) }},
		{"loads/s", true, func(r Replay) string { return chart.Number(r.MeanLoads) }},
		{"peak", true, func(r Replay) string { return chart.Number(r.PeakLoads) }},
	}
	p.Rows = make([][]cell, len(e.Replays))
	for _, column := range columns {
		if column.shown {
			p.Head = append(p.Head, column.head)
			for i, r := range e.Replays {
				p.Rows[i] = append(p.Rows[i], cell{Text: column.text(r)})
			}
		}
	}
	p.draw = append(p.draw, e.chart("hits (%)", func(r Replay) float64 { return r.Percent }).Lines,
		e.chart("mean loads a second", func(r Replay) float64 { return r.MeanLoads }).Lines)
	return p
}

func (e *Expiry) chart(yLabel string, of func(Replay) float64) chart.Chart {
	c := chart.Chart{XLabel: "TTL", YLabel: yLabel, Width: 400, Height: 170, Series: []chart.Series{{Name: "TTL alone"}, {Name: "with refresh-ahead"}}}
	for _, r := range e.Replays {
		if r.RefreshAfter == 0 {
			c.Labels = append(c.Labels, cmp.Or(brief(r.TTL), "none"))
			c.Series[0].Values = append(c.Series[0].Values, of(r))
		}
		if r.RefreshAfter > 0 || r.TTL == 0 {
			c.Series[1].Values = append(c.Series[1].Values, of(r))
		}
	}
	return c
}

func (h HitsResult) keepSlowPanel() panel {
	p := panel{Title: h.Trace, Head: []string{"size", "hits % off", "hits % on", "wait off", "wait on"}}
	c := chart.Chart{XLabel: "size", YLabel: "mean wait (ms)", Height: 190, Width: 400, Series: []chart.Series{{Name: "off"}, {Name: "on"}}}
	for _, r := range h.KeepSlow {
		p.Rows = append(p.Rows, []cell{
			{Text: comma(r.Size)}, {Text: fixed(r.Off.Percent, 2)}, {Text: fixed(r.On.Percent, 2)}, {Text: latency(r.Off.MeanWait)}, {Text: latency(r.On.MeanWait)},
		})
		c.Labels = append(c.Labels, chart.Number(float64(r.Size)))
		for i, replay := range []Replay{r.Off, r.On} {
			c.Series[i].Values = append(c.Series[i].Values, replay.MeanWait.Seconds()*1000)
		}
	}
	p.draw = append(p.draw, c.Bars)
	return p
}

// brief writes 1h for 1h0m0s, and nothing for 0.
func brief(d time.Duration) string {
	if d == 0 {
		return ""
	}
	text := d.String()
	if d%time.Minute == 0 {
		text = strings.TrimSuffix(text, "0s")
	}
	if d%time.Hour == 0 {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}
func roughly(d time.Duration) time.Duration {
	if d > time.Minute {
		return d.Round(time.Second)
	}
	return max(d.Round(time.Millisecond), time.Millisecond)
}
