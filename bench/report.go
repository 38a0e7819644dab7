package bench

import (
	"fmt"
	"iter"
	"slices"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cortado-cache/cortado/bench/internal/chart"
)

// Report is what Run measured. Its encoding/json form is what cortado-bench -json
// prints. Its methods only read it, and block only on their writer.
type Report struct {
	Machine  string           `json:"machine"`
	Hits     []HitsResult     `json:"hits,omitempty"`
	Speed    []SpeedResult    `json:"speed,omitempty"`
	Memory   []MemoryResult   `json:"memory,omitempty"`
	Stampede []StampedeResult `json:"stampede,omitempty"`
}

// section is one measure, in the words and figures that the table and the page share.
type section struct {
	Title, Text string
	Panels      []panel
}

type panel struct {
	Title, Text string
	Lead        string // the result, above all else
	Warnings    []string
	Points      []string // a list
	Code        string
	Head        []string
	Rows        [][]cell
	draw        []func() ([]byte, error)
}

type cell struct {
	Text   string
	Best   bool // among the backends, by more than the noise
	Chosen bool // in a row's first cell: the verdict chose this row
}

func (r *Report) sections() ([]section, error) {
	all, err := r.traceSections()
	all = append(all, r.speedSection(), r.memorySection(), r.stampedeSection())
	return slices.DeleteFunc(all, func(s section) bool { return len(s.Panels) == 0 }), err
}

// leader returns the index of the item whose score is over noise ahead of all others, or -1.
func leader[T any](items []T, score func(T) float64, noise float64) int {
	for i, item := range items {
		rivals := slices.Delete(slices.Clone(items), i, i+1)
		if len(rivals) > 0 && !slices.ContainsFunc(rivals, func(rival T) bool { return score(item)-score(rival) <= noise }) {
			return i
		}
	}
	return -1
}

func (r *Report) speedSection() section {
	s := section{Title: "Throughput and latency", Text: fmt.Sprintf("Get and Set on %s Zipf keys that all fit, "+
		"so reads hit and nothing is evicted. Latencies include one reading of the clock.", comma(speedKeys))}
	for mix := range runs(r.Speed, func(v SpeedResult) int { return v.Reads }) {
		p := panel{
			Title: fmt.Sprintf("%d%% reads", mix[0].Reads),
			Head:  []string{"backend", "goroutines", "calls/s", "p50", "p99", "p99.9"},
		}
		rate := chart.Chart{XLabel: "goroutines", YLabel: "million calls/s", Width: 440, Height: 175}
		tail := chart.Chart{XLabel: "goroutines", YLabel: "p99 latency (µs)", Width: 440, Height: 165}
		for group := range runs(mix, func(v SpeedResult) int { return v.Goroutines }) {
			rate.Labels = append(rate.Labels, strconv.Itoa(group[0].Goroutines))
			noise := 0.0
			for _, v := range group {
				noise = max(noise, v.Noise, v.PerSecond/20) // three rounds can agree by chance
			}
			fastest := leader(group, func(v SpeedResult) float64 { return v.PerSecond }, noise)
			for i, v := range group {
				p.Rows = append(p.Rows, []cell{
					{Text: v.Backend}, {Text: comma(v.Goroutines)}, {Text: chart.Number(v.PerSecond), Best: i == fastest},
					{Text: latency(v.P50)}, {Text: latency(v.P99)}, {Text: latency(v.P999)},
				})
				if i == len(rate.Series) {
					rate.Series = append(rate.Series, chart.Series{Name: v.Backend})
					tail.Series = append(tail.Series, chart.Series{Name: v.Backend})
				}
				rate.Series[i].Values = append(rate.Series[i].Values, v.PerSecond/1e6)
				tail.Series[i].Values = append(tail.Series[i].Values, float64(v.P99)/1e3)
			}
		}
		tail.Labels = rate.Labels
		p.draw = append(p.draw, rate.Bars, tail.Bars)
		s.Panels = append(s.Panels, p)
	}
	return s
}

func (r *Report) memorySection() section {
	if len(r.Memory) == 0 {
		return section{}
	}
	p := panel{Head: []string{"backend", "entries", "bytes/entry"}}
	c := chart.Chart{YLabel: "bytes per entry", Labels: []string{""}, Width: 440, Height: 170}
	const noise = 2 // bytes
	least := leader(r.Memory, func(m MemoryResult) float64 { return -m.BytesPerEntry }, noise)
	for i, m := range r.Memory {
		p.Rows = append(p.Rows, []cell{{Text: m.Backend}, {Text: comma(m.Entries)}, {Text: fixed(m.BytesPerEntry, 1), Best: i == least}})
		c.Series = append(c.Series, chart.Series{Name: m.Backend, Values: []float64{m.BytesPerEntry}})
	}
	p.draw = append(p.draw, c.Bars)
	return section{"Memory", "Live heap for each entry, its 8-byte key and 8-byte value included, " +
		"after three times the capacity has passed through.", []panel{p}}
}

func (r *Report) stampedeSection() section {
	if len(r.Stampede) == 0 {
		return section{}
	}
	p := panel{Head: []string{"backend", "Get", "check, load, Set"}}
	c := chart.Chart{YLabel: "origin calls", Labels: p.Head[1:], Width: 440, Height: 170}
	for _, s := range r.Stampede {
		p.Rows = append(p.Rows, []cell{{Text: s.Backend}, {Text: comma(s.OriginCalls)}, {Text: comma(s.Unshared)}})
		c.Series = append(c.Series, chart.Series{Name: s.Backend, Values: []float64{float64(s.OriginCalls), float64(s.Unshared)}})
	}
	p.draw = append(p.draw, c.Bars)
	return section{"Stampede", fmt.Sprintf("Origin calls when %s callers want %d cold keys at once: "+
		"through Get, and when each checks the cache and loads for itself.",
		comma(r.Stampede[0].Callers), r.Stampede[0].Keys), []panel{p}}
}

// runs yields each stretch of results that agree on a field.
func runs(results []SpeedResult, field func(SpeedResult) int) iter.Seq[[]SpeedResult] {
	return func(yield func([]SpeedResult) bool) {
		for start, end := 0, 1; start < len(results); end++ {
			if end == len(results) || field(results[end]) != field(results[start]) {
				if !yield(results[start:end]) {
					return
				}
				start = end
			}
		}
	}
}

func comma[T int | int64](n T) string { return humanize.Comma(int64(n)) }

func fixed(v float64, digits int) string { return strconv.FormatFloat(v, 'f', digits, 64) }

func latency(d time.Duration) string {
	switch {
	case d < time.Microsecond:
		return fmt.Sprintf("%d ns", d)
	case d < time.Millisecond:
		return fixed(float64(d)/1e3, 1) + " µs"
	}
	return fixed(float64(d)/1e6, 2) + " ms"
}
