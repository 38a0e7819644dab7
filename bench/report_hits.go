package bench

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/chart"
)

// check guards the tables against a report that was not made by Run.
func (h HitsResult) check() error {
	n := len(h.Sizes)
	fits := func(optional []float64) bool { return optional == nil || len(optional) == n }
	if len(h.Optimum) != n || !fits(h.Noise) || !fits(h.errors()) ||
		slices.ContainsFunc(h.Backends, func(c HitCurve) bool {
			return len(c.Percent) != n || len(c.Bytes) != len(h.Backends[0].Bytes) || !fits(c.Bytes) || !fits(c.Error)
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
		"Fewer requests may hit, but callers should wait less. The wait is the mean over all callers."}
	for _, h := range r.Hits {
		if err := h.check(); err != nil {
			return nil, err
		}
		if h.Verdict != nil {
			verdict.Panels = append(verdict.Panels, h.verdictPanel())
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

func (h HitsResult) verdictPanel() panel {
	p := panel{Title: h.Trace, Warnings: h.Warnings, Code: h.Verdict.Options}
	if text := h.Verdict.Text; len(text) > 0 {
		p.Lead, p.Points = text[0], text[1:]
	}
	return p
}

// errors returns how far the figures for each size may be off, or nil.
func (h HitsResult) errors() []float64 {
	if h.Sample != nil {
		return h.Sample.Error
	}
	return h.Error
}

// chosen reports whether there are Options to mark.
func (h HitsResult) chosen() bool { return h.Verdict != nil && h.Verdict.Options != "" }

const chosenName = "the Options"

func (h HitsResult) curves(yLabel string, of func(HitCurve) []float64, ofVerdict func(*Verdict) float64) (panel, chart.Chart) {
	p := panel{Title: h.Trace, Head: []string{"size"}}
	c := chart.Chart{XLabel: "size (entries)", YLabel: yLabel}
	if h.Weighted {
		c.XLabel = "size (total weight)"
	}
	for i, size := range h.Sizes {
		chosen := h.chosen() && size == h.Verdict.Capacity
		if chosen {
			c.Mark = &chart.Mark{Name: chosenName, At: i, Value: ofVerdict(h.Verdict)}
		}
		p.Rows, c.X = append(p.Rows, []cell{{Text: comma(size), Chosen: chosen}}), append(c.X, float64(size))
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
	p, c := h.curves("hits (%)", func(b HitCurve) []float64 { return b.Percent }, func(v *Verdict) float64 { return v.Percent })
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
		p.Text += fmt.Sprintf(" The sample has %s%% of the keys.", chart.Number(100*h.Sample.Rate))
	}
	if h.errors() != nil {
		p.Text += " The figures come from a part of the trace, and ± is how many points they may be off."
		h.addErrors(&p)
	}
	if h.Verdict == nil {
		p.Warnings = h.Warnings
	}
	c.Series = append(c.Series, chart.Series{Name: best, Values: h.Optimum, Reference: true})
	p.draw = append(p.draw, c.Lines)
	return p
}

// addErrors puts each backend's error beside its figure. A stored report may have only one for all.
func (h HitsResult) addErrors(p *panel) {
	if !slices.ContainsFunc(h.Backends, func(b HitCurve) bool { return b.Error != nil }) {
		p.addColumn("±", h.errors())
	}
	for column, b := range h.Backends {
		for row, points := range b.Error {
			p.Rows[row][1+column].Text += " ±" + fixed(math.Ceil(10*points)/10, 1)
		}
	}
}

func (h HitsResult) bytesPanel() panel {
	p, c := h.curves("bytes served (%)", func(b HitCurve) []float64 { return b.Bytes }, func(v *Verdict) float64 { return v.Replay.Bytes })
	p.Title, p.Text = h.Trace+", by bytes", "Percentage of the requests' total weight that the cache served, in the same replays."
	if h.errors() != nil {
		p.Text += " These come from a part of the trace too, and a few heavy keys can put them further off than the hits."
	}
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
	estimated := slices.ContainsFunc(e.Replays, func(r Replay) bool { return r.Error > 0 })
	columns := []struct {
		head  string
		shown bool
		text  func(Replay) string
	}{
		{"TTL", true, func(r Replay) string { return cmp.Or(brief(r.TTL), "none") }},
		{"refresh", true, func(r Replay) string { return cmp.Or(brief(r.RefreshAfter), "-") }},
		{"hits %", true, func(r Replay) string { return fixed(r.Percent, 2) }},
		{"±", estimated, func(r Replay) string { return fixed(r.Error, 2) }},
		{"bytes %", h.Weighted, func(r Replay) string { return fixed(r.Bytes, 2) }},
		{"wait %", true, func(r Replay) string { return fixed(r.Waiting, 2) }},
		{"mean wait", e.LoadTimes, func(r Replay) string { return latency(r.MeanWait) }},
		{"loads/s", true, func(r Replay) string { return chart.Number(r.MeanLoads) }},
		{"±", estimated, Replay.loadsError},
		{"peak", true, func(r Replay) string { return chart.Number(r.PeakLoads) }},
	}
	p.Rows = make([][]cell, len(e.Replays))
	for _, column := range columns {
		if column.shown {
			p.Head = append(p.Head, column.head)
			for i, r := range e.Replays {
				p.Rows[i] = append(p.Rows[i], cell{Text: column.text(r), Chosen: h.isChosen(r)})
			}
		}
	}
	p.draw = append(p.draw, h.expiryChart("hits (%)", func(r Replay) float64 { return r.Percent }).Lines,
		h.expiryChart("mean loads a second", func(r Replay) float64 { return r.MeanLoads }).Lines)
	return p
}

func (h HitsResult) isChosen(r Replay) bool {
	return h.chosen() && r.TTL == h.Verdict.TTL && r.RefreshAfter == h.Verdict.RefreshAfter
}

func (h HitsResult) expiryChart(yLabel string, of func(Replay) float64) chart.Chart {
	c := chart.Chart{XLabel: "TTL", YLabel: yLabel, Width: 400, Height: 170, Series: []chart.Series{{Name: "TTL alone"}, {Name: "with refresh-ahead"}}}
	for _, r := range h.Expiry.Replays {
		if r.RefreshAfter == 0 {
			c.Labels = append(c.Labels, cmp.Or(brief(r.TTL), "none"))
			c.Series[0].Values = append(c.Series[0].Values, of(r))
		}
		if r.RefreshAfter > 0 || r.TTL == 0 {
			c.Series[1].Values = append(c.Series[1].Values, of(r))
		}
		if h.isChosen(r) {
			c.Mark = &chart.Mark{Name: chosenName, At: len(c.Labels) - 1, Value: of(r)}
		}
	}
	return c
}

func (h HitsResult) keepSlowPanel() panel {
	p := panel{Title: h.Trace, Head: []string{"size", "hits off", "hits on", "wait off", "wait on"}}
	c := chart.Chart{XLabel: "size", YLabel: "mean wait (ms)", Height: 190, Width: 400, Series: []chart.Series{{Name: "off"}, {Name: "on"}}}
	for _, r := range h.KeepSlow {
		p.Rows = append(p.Rows, []cell{
			{Text: comma(r.Size), Chosen: h.chosen() && r.Size == h.Verdict.Capacity},
			{Text: r.Off.hits()}, {Text: r.On.hits()}, {Text: latency(r.Off.MeanWait)}, {Text: latency(r.On.MeanWait)},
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
