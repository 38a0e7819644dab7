package bench_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/bench"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	backend = backends.Backend[uint64, uint64]
	entry   = backends.Entry[uint64, uint64]
)

var plainLRU = bench.Backend{Name: "lru", New: lru.New[uint64, uint64]}

// hooked is an LRU that tells of each Get and Set.
type hooked struct {
	backend
	hook func(write bool)
}

func (h hooked) Get(key uint64) *entry { h.hook(false); return h.backend.Get(key) }
func (h hooked) Set(e *entry) *entry   { h.hook(true); return h.backend.Set(e) }

func withHook(hook func(write bool)) bench.Backend {
	return bench.Backend{Name: "hooked", New: func(opts backends.Options[uint64, uint64]) (backend, error) {
		b, err := lru.New(opts)
		return hooked{b, hook}, err
	}}
}

func run(tb testing.TB, m bench.Measure, opts bench.Options) *bench.Report {
	tb.Helper()
	opts.Measures = []bench.Measure{m}
	report, err := bench.Run(tb.Context(), opts)
	if err != nil {
		tb.Fatal(err)
	}
	return report
}

func TestWeightedHits(t *testing.T) {
	trace := bench.Trace{Keys: []uint64{1, 2, 1, 2}, Weights: []int64{6, 5, 6, 5}}
	report := run(t, bench.Hits, bench.Options{Backends: []bench.Backend{plainLRU}, Traces: []bench.Trace{trace}, Sizes: []int64{11, 4, 10, 4}})
	want := bench.HitsResult{
		Requests: 4, Distinct: 2, Weighted: true, Sizes: []int64{4, 10, 11}, Achievable: 50, Verdict: report.Hits[0].Verdict,
		Backends: []bench.HitCurve{{Backend: "lru", Percent: []float64{0, 0, 50}, Bytes: []float64{0, 0, 50}}}, Optimum: []float64{0, 50, 50},
	}
	if !reflect.DeepEqual(report.Hits[0], want) {
		t.Errorf("got %+v, want %+v", report.Hits[0], want)
	}
	var table strings.Builder
	if err := report.WriteTable(&table); err != nil || !strings.Contains(table.String(), "lru  upper bound\n") {
		t.Errorf("the bound is not called one: %v\n%s", err, &table)
	}
}

func TestNoBackendBeatsTheOptimum(t *testing.T) {
	slow.WithoutRace(t)
	traces := bench.Workloads()
	if !reflect.DeepEqual(traces, bench.Workloads()) {
		t.Error("the workloads differ between calls")
	}
	for i := range traces {
		traces[i].Keys = traces[i].Keys[24_400:25_400]
	}
	for _, h := range run(t, bench.Hits, bench.Options{Traces: traces}).Hits {
		if len(h.Sizes) < 11 || h.Sizes[len(h.Sizes)-1] < int64(h.Distinct) || h.Sizes[0] > int64(h.Distinct/100) {
			t.Errorf("%s: sizes %v for %d keys", h.Trace, h.Sizes, h.Distinct)
		}
		for _, b := range h.Backends {
			for i, got := range b.Percent {
				if got > h.Optimum[i] || got == 0 && h.Trace == "zipf" && h.Sizes[i] > 5 {
					t.Errorf("%s on %s at %d: %v%%, optimum %v%%", b.Backend, h.Trace, h.Sizes[i], got, h.Optimum[i])
				}
			}
		}
	}
}

// On the bubble's clock only the hook takes time, so the figures are known.
func TestSpeed(t *testing.T) {
	slow.WithoutRace(t)
	synctest.Test(t, func(t *testing.T) {
		slow := withHook(func(write bool) {
			if write {
				time.Sleep(40 * time.Microsecond)
			} else {
				time.Sleep(10 * time.Microsecond)
			}
		})
		check := func(goroutines, reads int, rate float64, p50, p99 time.Duration) {
			got := run(t, bench.Speed, bench.Options{Backends: []bench.Backend{slow}, Goroutines: []int{goroutines}, Reads: []int{reads}}).Speed[0]
			near := func(a, b float64) bool { return a > 0.95*b && a < 1.05*b }
			if !near(got.PerSecond, rate) || !near(float64(got.P50), float64(p50)) || !near(float64(got.P99), float64(p99)) {
				t.Errorf("got %+v, want %v a second, p50 %v, p99 %v", got, rate, p50, p99)
			}
		}
		check(3, 100, 300_000, 10*time.Microsecond, 10*time.Microsecond)
		check(1, 80, 62_500, 10*time.Microsecond, 40*time.Microsecond)
	})
}

func TestMemoryCountsWhatABackendHolds(t *testing.T) {
	slow.WithoutRace(t)
	var ballast []byte
	heavy := withHook(func(bool) {
		if ballast == nil {
			ballast = make([]byte, 1000*100_000)
		}
	})
	got := run(t, bench.Memory, bench.Options{Backends: []bench.Backend{heavy}}).Memory[0]
	if got.BytesPerEntry < 1016 || got.BytesPerEntry > 1500 || got.Entries != 100_000 {
		t.Errorf("got %+v, want 1,000 bytes of ballast and an LRU entry", got)
	}
}

func TestStampede(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		got := run(t, bench.Stampede, bench.Options{Backends: []bench.Backend{plainLRU}}).Stampede
		if want := (bench.StampedeResult{Backend: "lru", Callers: 1000, Keys: 10, OriginCalls: 10, Unshared: 1000}); got[0] != want {
			t.Errorf("got %+v, want %+v", got[0], want)
		}
	})
}

var measures = []bench.Measure{bench.Hits, bench.Speed, bench.Memory, bench.Stampede}

func TestCancelStopsEachMeasure(t *testing.T) {
	for _, m := range measures {
		ctx, cancel := context.WithCancel(t.Context())
		calls := make(chan bool, 10_000)
		b := withHook(func(write bool) {
			cancel()
			select {
			case calls <- write:
			default:
			}
		})
		opts := bench.Options{Backends: []bench.Backend{b}, Measures: []bench.Measure{m}}
		if _, err := bench.Run(ctx, opts); !errors.Is(err, context.Canceled) || len(calls) == cap(calls) {
			t.Errorf("%s: error %v after %d calls", m, err, len(calls))
		}
		cancel()
	}
}

func TestBrokenBackendIsAnError(t *testing.T) {
	slow.WithoutRace(t)
	refused := errors.New("no room")
	for _, b := range []bench.Backend{
		{Name: "mine", New: func(backends.Options[uint64, uint64]) (backend, error) { return nil, refused }},
		withHook(func(bool) { panic(refused) }),
		withHook(func(write bool) {
			if write {
				panic(refused)
			}
		}),
	} {
		for _, m := range measures {
			if _, err := bench.Run(t.Context(), bench.Options{Backends: []bench.Backend{b}, Measures: []bench.Measure{m}}); !errors.Is(err, refused) {
				t.Errorf("%s, %s: error %v", b.Name, m, err)
			}
		}
	}
}

func TestBadOptions(t *testing.T) {
	one := []uint64{1}
	for want, opts := range map[string]bench.Options{
		"Backends must each have":    {Backends: []bench.Backend{{Name: "x"}}},
		`got "lru" twice`:            {Backends: []bench.Backend{plainLRU, plainLRU}},
		"Measures must be":           {Measures: []bench.Measure{"fun"}},
		"Keys, got 0":                {Traces: []bench.Trace{{}}},
		"as many Weights":            {Traces: []bench.Trace{{Keys: one, Weights: []int64{}}}},
		"Weights from 1":             {Traces: []bench.Trace{{Keys: one, Weights: []int64{0}}}},
		"Sizes must be at least 1":   {Sizes: []int64{0}},
		"Goroutines must be at":      {Goroutines: []int{1 << 20}},
		"Reads must be at most 100":  {Reads: []int{101}},
		"TTLs must be at least":      {TTLs: []time.Duration{0}},
		"TTLs needs times":           {TTLs: []time.Duration{time.Second}},
		"Refresh must be at most 99": {Refresh: 100},
		"Duration must be":           {Duration: -1},
		"include hits when Sizes":    {Measures: []bench.Measure{bench.Speed}, Sizes: []int64{1}},
	} {
		if _, err := bench.Run(t.Context(), opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v lacks %q", err, want)
		}
	}
}

func TestReportsKeepNamesAsText(t *testing.T) {
	const name = "<script>alert(1)</script>\x1b[2J"
	report := &bench.Report{
		Machine: name,
		Hits: []bench.HitsResult{{
			Warnings: []string{name}, Verdict: &bench.Verdict{Text: []string{name}, Options: name},
			Trace: name, About: name, Sizes: []int64{1}, Optimum: []float64{50},
			Backends: []bench.HitCurve{{Backend: name, Percent: []float64{12.345}}},
		}},
		Speed:    []bench.SpeedResult{{Backend: name, Goroutines: 1, PerSecond: 2.5e6, P99: 1500}},
		Memory:   []bench.MemoryResult{{Backend: name, BytesPerEntry: 107}},
		Stampede: []bench.StampedeResult{{Backend: name, Unshared: 4321}},
	}
	var page, table strings.Builder
	if err := errors.Join(report.WriteHTML(&page), report.WriteTable(&table)); err != nil {
		t.Fatal(err)
	}
	for _, out := range []string{page.String(), table.String()} {
		for _, figure := range []string{"12.35", "2.5M", "1.5 µs", "107.0", "4,321"} {
			if !strings.Contains(out, figure) || strings.Contains(out, "\x1b") {
				t.Errorf("no %q, or an escape sequence, in %.40q", figure, out)
			}
		}
	}
	for part, want := range map[string]int{"<svg": 5, "<script": 0, "src=": 0, "href=": 0, "url(": 0} {
		if got := strings.Count(page.String(), part); got != want {
			t.Errorf("the page has %q %d times, want %d", part, got, want)
		}
	}
	report.Hits[0].Optimum = nil
	if err := report.WriteTable(&table); err == nil {
		t.Error("no error for a report with a figure missing")
	}
}

// BenchmarkScaling reads a CSV log and replays it. Its ns/request should be about
// level, though the distinct keys and the cache grow with the trace.
func BenchmarkScaling(b *testing.B) {
	for _, weight := range []string{"", "bytes"} {
		for _, requests := range []int{50_000, 500_000, 5_000_000} {
			b.Run(fmt.Sprintf("weighted=%t/requests=%d", weight != "", requests), func(b *testing.B) {
				log := []byte("key,bytes\n")
				zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 1, uint64(requests/10))
				for range requests {
					key := zipf.Uint64()
					log = fmt.Appendf(log, "/item/%d,%d\n", key, key%100+1)
				}
				for b.Loop() {
					trace, err := bench.ReadTrace("log", bytes.NewReader(log), bench.ReadOptions{Weight: weight})
					if err != nil {
						b.Fatal(err)
					}
					run(b, bench.Hits, bench.Options{Backends: bench.Backends()[:1], Traces: []bench.Trace{trace}})
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(requests), "ns/request")
			})
		}
	}
}
