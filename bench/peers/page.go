package main

import (
	"bytes"
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"text/template"

	"github.com/cortado-cache/cortado/bench/internal/chart"
)

//go:embed performance.md.tmpl
var page string

// loses reports whether a ratio is above 1 as it is printed.
func loses(ratio float64) bool { return ratio >= 1.005 }

// write renders the page and its charts into the checkout at root.
func (r *results) write(root string) error {
	var text bytes.Buffer
	if err := template.Must(template.New("page").Funcs(template.FuncMap{
		"mean":         meanOf,
		"weightedMean": weightedMean,
		"loadTimeMean": loadTimeMean,
		"count":        func(n int) string { return chart.Number(float64(n)) },
		"rounds":       func() int { return rounds },
		"scaleRounds":  func() int { return scaleRounds },
		"stallRuns":    func() int { return stallRuns },
		"roundLength":  roundLength.String,
		"version":      version,
		"odd":          func(i int) bool { return i%2 == 1 },
		"div":          func(a, b float64) float64 { return a / b },
		"ratio": func(ratio float64) string {
			if loses(ratio) {
				return fmt.Sprintf("**%.2f**", ratio)
			}
			return fmt.Sprintf("%.2f", ratio)
		},
	}).Parse(page)).Execute(&text, r); err != nil {
		return err
	}
	files := map[string][]byte{"performance.md": text.Bytes()}
	for name, draw := range r.charts() {
		svg, err := draw()
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		files[filepath.Join("charts", name)] = svg
	}
	if err := os.MkdirAll(filepath.Join(root, "docs", "charts"), 0o755); err != nil {
		return err
	}
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(root, "docs", name), data, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// A row is a race's heats, each in the column for its number of goroutines.
type row struct {
	heat             // the first
	Columns [3]*heat // 1, 2, and many
}

// Rows returns the heats by race.
func (r *results) Rows() []row { return rowsOf(r.Heats) }

// CallRows returns the heats of the single calls by race.
func (r *results) CallRows() []row { return rowsOf(r.Calls) }

func rowsOf(heats []heat) (rows []row) {
	for i, h := range heats {
		if i == 0 || h.Title != heats[i-1].Title {
			rows = append(rows, row{heat: h})
		}
		rows[len(rows)-1].Columns[min(h.Goroutines, 3)-1] = &heats[i]
	}
	return rows
}

// Field returns the heats that every library ran.
func (r *results) Field() (heats []heat) {
	for _, h := range r.Heats {
		if len(h.Timings) == len(r.HotKey[0].Timings) {
			heats = append(heats, h)
		}
	}
	return heats
}

// Winners names the libraries that were faster than cortado with any number of goroutines.
func (r row) Winners() string {
	var names []string
	for _, h := range r.Columns {
		if h == nil {
			continue
		}
		for _, t := range h.Timings[1:] {
			if loses(h.Timings[0].Ratio/t.Ratio) && !slices.Contains(names, t.Name) {
				names = append(names, t.Name)
			}
		}
	}
	return strings.Join(names, ", ")
}

// Races returns the rows of every workload that was timed beside a peer.
func (r *results) Races() []row {
	heats := slices.Concat(slices.DeleteFunc(slices.Clone(r.Heats), func(h heat) bool { return h.Against == ownBaseline }), r.HotKey)
	for _, s := range r.Scales {
		for _, h := range []heat{s.Hit, s.Miss} {
			h.Title += ", " + chart.Number(float64(s.Entries)) + " entries"
			heats = append(heats, h)
		}
	}
	return rowsOf(heats)
}

// DirectRows returns the comparisons of direct reads by store.
func (r *results) DirectRows() [][]comparison { return slices.Collect(slices.Chunk(r.Direct, 6)) }

// AllPoints returns the points of every trace without weights.
func (r *results) AllPoints() []point { return slices.Concat(r.Points, r.Recency) }

// Worst returns the point at which cortado does worst against the best peer.
func (r *results) Worst() point {
	worst := r.Points[0]
	for _, p := range r.Points {
		if p.Lead() < worst.Lead() {
			worst = p
		}
	}
	return worst
}

func (r *results) charts() map[string]func() ([]byte, error) {
	speed := chart.Chart{Title: "Time for each call on 2 goroutines (lower is better)", YLabel: "ratio to otter", Width: 760, Height: 300}
	for _, t := range r.HotKey[0].Timings {
		speed.Series = append(speed.Series, chart.Series{Name: t.Name})
	}
	for _, h := range r.Field() {
		if h.Goroutines == 2 {
			speed.Labels = append(speed.Labels, h.Title)
			for i, t := range h.Timings {
				speed.Series[i].Values = append(speed.Series[i].Values, t.Ratio)
			}
		}
	}

	hits := chart.Chart{Title: "Hit ratio, mean of three sizes (higher is better)", YLabel: "%", Width: 760, Height: 300}
	for _, name := range r.Policies[:len(r.Policies)-1] {
		hits.Series = append(hits.Series, chart.Series{Name: name})
	}
	optimum := chart.Series{Name: "optimum", Reference: true}
	for trace := range slices.Chunk(r.Points, 3) {
		mean := meanOf(trace)
		hits.Labels = append(hits.Labels, trace[0].Trace)
		optimum.Values = append(optimum.Values, mean.Optimum)
		for i := range hits.Series {
			hits.Series[i].Values = append(hits.Series[i].Values, mean.Percent[i])
		}
	}
	hits.Series = append(hits.Series, optimum)
	return map[string]func() ([]byte, error){"speed.svg": speed.Bars, "hit-ratio.svg": hits.Bars}
}

func machine() string {
	cpu := "an unnamed processor"
	if info, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if name := regexp.MustCompile(`model name\s*: (.+)`).FindSubmatch(info); name != nil {
			cpu = string(name[1])
		}
		if bytes.Contains(info, []byte("hypervisor")) {
			cpu += " in a virtual machine"
		}
	}
	return fmt.Sprintf("%d cores of %s, %s/%s, %s", runtime.NumCPU(), cpu, runtime.GOOS, runtime.GOARCH, runtime.Version())
}

// version returns the version of the dependency whose path contains name.
func version(name string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if strings.Contains(dep.Path, name) {
				return name + " " + dep.Version
			}
		}
	}
	return name
}
