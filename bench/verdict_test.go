package bench_test

import (
	"context"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/types"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/record"
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/bench"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

type options = cortado.Options[uint64, uint64]

// paste reads the Go source that a verdict prints.
func paste(t *testing.T, source string) (opts options) {
	t.Helper()
	literal, err := parser.ParseExpr(source)
	if err != nil {
		t.Fatalf("%v in %s", err, source)
	}
	for _, element := range literal.(*ast.CompositeLit).Elts {
		pair := element.(*ast.KeyValueExpr)
		name, value := types.ExprString(pair.Key), types.ExprString(pair.Value)
		n := int64(1)
		for factor := range strings.SplitSeq(value, " * ") {
			number, _ := strconv.ParseInt(factor, 0, 64)
			n *= number + int64(map[string]time.Duration{
				"time.Millisecond": time.Millisecond, "time.Second": time.Second, "time.Minute": time.Minute, "time.Hour": time.Hour, "cortado.Forever": cortado.Forever,
			}[factor])
		}
		switch {
		case name == "Capacity":
			opts.Capacity = n
		case name == "TTL":
			opts.TTL = time.Duration(n)
		case name == "RefreshAfter":
			opts.RefreshAfter = time.Duration(n)
		case name == "NotFoundTTL":
			opts.NotFoundTTL = time.Duration(n)
		case name == "KeepSlow":
			opts.KeepSlow = value == "true"
		case name == "Weigh":
			opts.Weigh = weigh
		case value == "lru.New[K, V]":
			opts.Backend = lru.New[uint64, uint64]
		default:
			t.Fatalf("cannot paste %s: %s", name, value)
		}
	}
	return opts
}

func weigh(key, _ uint64) int64 { return 300 + int64(key*7919%3000) }

// service is traffic and an origin. A request comes every millisecond.
type service struct {
	requests, keys int
	absent, broken func(key uint64) bool
	flaky          float64 // the share of the loads that fail
}

// run serves the traffic with opts, on a mock clock. It returns the hit ratio, the loads a second and a recording.
func (s service) run(t *testing.T, opts options, sample float64) (percent, loads float64, recording string) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		luck := rand.New(rand.NewPCG(3, 4))
		opts.RecordStats, opts.OnError = true, func(error) {}
		c, err := cortado.New(func(_ context.Context, key uint64) (uint64, error) {
			time.Sleep(time.Duration(2+key%7)*time.Millisecond + 100*time.Microsecond)
			mu.Lock()
			defer mu.Unlock()
			loads++
			switch {
			case luck.Float64() < s.flaky, s.broken != nil && s.broken(key):
				return 0, errors.New("down")
			case s.absent != nil && s.absent(key):
				return 0, cortado.ErrNotFound
			}
			return key, nil
		}, opts)
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		var out strings.Builder
		var wg sync.WaitGroup
		span := time.Duration(s.requests) * time.Millisecond
		wg.Go(func() {
			_, err = record.Trace(t.Context(), &out, c, record.Options{Duration: span + time.Second, Sample: sample})
		})
		zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 5, uint64(s.keys))
		for range s.requests {
			time.Sleep(time.Millisecond)
			c.GetAsync(t.Context(), zipf.Uint64())
		}
		if wg.Wait(); err != nil {
			t.Fatal(err)
		}
		percent, recording = 100*float64(c.Stats().Hits)/float64(s.requests), out.String()
		loads /= span.Seconds()
	})
	return percent, loads, recording
}

func TestPastedOptionsGiveThePrediction(t *testing.T) {
	slow.WithoutRace(t)
	fifth, seventh := func(key uint64) bool { return key%5 == 2 }, func(key uint64) bool { return key%7 == 3 }
	plain := options{Capacity: 1000, TTL: 5 * time.Second}
	remembering := options{Capacity: 1000, TTL: 5 * time.Second, NotFoundTTL: time.Second}
	weighted := options{Capacity: 1_000_000, Weigh: weigh, NotFoundTTL: time.Minute}
	for name, tt := range map[string]struct {
		service
		recorded options
		ttl      time.Duration
		sample   float64
		version1 bool
		has      string
	}{
		"plain":                     {recorded: plain},
		"a short TTL":               {recorded: options{}, ttl: time.Second, has: "TTL"},
		"absences":                  {service: service{absent: fifth}, recorded: remembering, has: "NotFoundTTL"},
		"absences in version 1":     {service: service{absent: fifth, flaky: 0.05}, recorded: remembering, version1: true, has: "NotFoundTTL"},
		"absences, not remembered":  {service: service{absent: fifth}, recorded: plain, ttl: 5 * time.Second},
		"failures":                  {service: service{flaky: 0.2}, recorded: options{}, ttl: 2 * time.Second},
		"failures in a small cache": {service: service{flaky: 0.2}, recorded: options{Capacity: 100}},
		"absences and broken keys":  {service: service{absent: fifth, broken: seventh}, recorded: remembering, ttl: 5 * time.Second, has: "NotFoundTTL"},
		"weights":                   {service: service{absent: fifth, flaky: 0.05}, recorded: weighted, ttl: 5 * time.Second, has: "Weigh"},
		"a sample":                  {service: service{absent: fifth, flaky: 0.05}, recorded: remembering, sample: 0.5, has: "NotFoundTTL"},
	} {
		t.Run(name, func(t *testing.T) {
			tt.requests, tt.keys = 12_000, 2000
			_, _, recording := tt.run(t, tt.recorded, tt.sample)
			if tt.version1 {
				recording = strings.NewReplacer("trace 2", "trace 1", "empty", "load").Replace(recording)
			}
			opts := bench.Options{Backends: bench.Backends()[:1]}
			if tt.ttl > 0 {
				opts.TTLs = []time.Duration{tt.ttl}
			}
			v := hitsOf(t, read(t, recording, bench.ReadOptions{}), opts).Verdict
			percent, loads, _ := tt.run(t, paste(t, v.Options), 1e-6)
			t.Logf("predicted %.2f%% ± %.2f and %.1f loads a second; got %.2f%% and %.1f", v.Percent, v.Replay.Error, v.Replay.MeanLoads, percent, loads)
			// A recording's seed is random, so a sample gets four standard errors.
			if math.Abs(percent-v.Percent) > 1+2*v.Replay.Error || math.Abs(loads-v.Replay.MeanLoads) > 0.04*loads+2*v.Replay.LoadsError ||
				!strings.Contains(v.Options, tt.has) || tt.absent == nil && v.NotFoundTTL != 0 {
				t.Errorf("the prediction is off, or lacks %q: %s", tt.has, v.Options)
			}
		})
	}
}

// zipfLog has a thousand requests a second.
func zipfLog(requests int, keys uint64) string {
	log := []byte("time_ms,key\n")
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 5, keys)
	for i := range requests {
		log = fmt.Appendf(log, "%d,#%d\n", i, zipf.Uint64())
	}
	return string(log)
}

func TestFailuresAreNotCached(t *testing.T) {
	logOf := func(statuses ...int) (log string) {
		for i, status := range statuses {
			log += fmt.Sprintf("192.0.2.1 - - [31/Jan/2026:10:00:0%d +0000] \"GET /a HTTP/1.1\" %d 9\n", i, status)
		}
		return log
	}
	for want, log := range map[float64]string{
		0:    logOf(500, 500, 500, 500, 500, 500, 500, 500),
		50:   logOf(503, 200, 503, 200), // a hit does not ask the origin
		87.5: logOf(404, 404, 404, 404, 404, 404, 404, 404),
	} {
		h := hitsOf(t, read(t, log, bench.ReadOptions{}), bench.Options{Sizes: []int64{1}})
		if h.Achievable != want || h.Optimum[0] != want || h.Backends[0].Percent[0] != want || h.Verdict.Percent != want ||
			strings.Contains(h.Verdict.Options, "NotFoundTTL") != (want == 87.5) {
			t.Errorf("got %+v and %+v, want %v%%", h, h.Verdict, want)
		}
	}
}

func TestCapacityIsChosenWithTheTTL(t *testing.T) {
	slow.WithoutRace(t)
	trace, ttls := read(t, zipfLog(10_000, 50_000), bench.ReadOptions{}), []time.Duration{time.Second}
	v := hitsOf(t, trace, bench.Options{TTLs: ttls}).Verdict
	percentAt := func(size int64) float64 {
		h := hitsOf(t, trace, bench.Options{TTLs: ttls, Sizes: []int64{size}})
		return h.Verdict.Percent
	}
	// No more than 1,000 values are ever fresh.
	if target := 0.95 * percentAt(1e6); v.TTL != time.Second || v.Capacity > 1000 || v.TooShort || v.Percent < target || percentAt(v.Capacity*9/10) >= target {
		t.Errorf("got %+v, for a target of %v%%", v, target)
	}
}

func TestShortLogDoesNotSettleTheCapacity(t *testing.T) {
	slow.WithoutRace(t)
	for _, tt := range []struct {
		requests int
		keys     uint64
		want     bool
	}{{2500, 50_000, true}, {5000, 50_000, true}, {10_000, 50_000, true}, {10_000, 200, false}} {
		v := hitsOf(t, read(t, zipfLog(tt.requests, tt.keys), bench.ReadOptions{}), bench.Options{}).Verdict
		if v.TooShort != tt.want || strings.Contains(v.Text[1], "too short") != tt.want {
			t.Errorf("%+v: got %+v", tt, v)
		}
	}
}

func TestOnlyARecommendedTTLIsPasted(t *testing.T) {
	// A key comes again after the given time, for a second short of two hours.
	for again, want := range map[int]time.Duration{60: time.Hour, 2400: 0} {
		log := "time,key\n7199,last\n"
		for second := 7190; second >= 0; second -= 10 {
			log += fmt.Sprintf("%d,k%d\n", second, second%again)
		}
		h := hitsOf(t, read(t, log, bench.ReadOptions{}), bench.Options{})
		triesAnHour := slices.ContainsFunc(h.Expiry.Replays, func(r bench.Replay) bool { return r.TTL == time.Hour })
		if got := paste(t, h.Verdict.Options).TTL; got != want || !triesAnHour {
			t.Errorf("again after %d s: got a TTL of %v, want %v, from %+v", again, got, want, h.Expiry.Replays)
		}
	}
}

func TestEachFigureOfASampleHasItsOwnError(t *testing.T) {
	slow.WithoutRace(t)
	log, opts := zipfLog(20_000, 100_000), bench.Options{TTLs: []time.Duration{time.Second}, Sizes: []int64{20_000}}
	whole := hitsOf(t, read(t, log, bench.ReadOptions{}), opts).Expiry.Replays
	const samples = 20
	var outside, figures int
	for i := range samples { // other names for the keys make another sample
		renamed := strings.ReplaceAll(log, ",#", fmt.Sprint(",", i, "#"))
		h := hitsOf(t, read(t, renamed, bench.ReadOptions{Sample: 0.02}), opts)
		for j, r := range h.Expiry.Replays {
			figures += 2
			if math.Abs(r.Percent-whole[j].Percent) > r.Error {
				outside++
			}
			if math.Abs(r.MeanLoads-whole[j].MeanLoads) > r.LoadsError {
				outside++
			}
		}
		v := h.Verdict
		if want := fmt.Sprintf("%.1f%% (±%.1f) of", v.Percent, v.Replay.Error); !strings.HasPrefix(v.Text[0], want) || !slices.Contains(h.Expiry.Replays, v.Replay) {
			t.Errorf("got %q, want %q and a replay among %+v", v.Text[0], want, h.Expiry.Replays)
		}
	}
	if outside*5 > figures {
		t.Errorf("%d of %d figures are off by more than their error", outside, figures)
	}
}

func TestReportOpensWithTheHitRatioOfTheOptions(t *testing.T) {
	report := run(t, bench.Hits, bench.Options{
		Backends: []bench.Backend{plainLRU}, Traces: []bench.Trace{read(t, zipfLog(1500, 1000), bench.ReadOptions{})}, TTLs: []time.Duration{100 * time.Millisecond},
	})
	var table, page strings.Builder
	if err := errors.Join(report.WriteTable(&table), report.WriteHTML(&page)); err != nil {
		t.Fatal(err)
	}
	_, body, _ := strings.Cut(page.String(), "<body>")
	v := report.Hits[0].Verdict
	for _, text := range []string{table.String(), regexp.MustCompile(`<[^>]*>`).ReplaceAllString(body, "")} {
		if got, want := regexp.MustCompile(`\d[\d.]*%?`).FindString(text), fmt.Sprintf("%.1f%%", v.Percent); got != want || v.TTL == 0 {
			t.Errorf("the first figure is %s, want %s", got, want)
		}
	}
	if rows, marks := strings.Count(table.String(), "<- chosen"), strings.Count(body, ">the Options</text>"); rows != 2 || marks != 3 {
		t.Errorf("%d rows and %d charts are marked, want 2 and 3", rows, marks)
	}
}

func TestSmallCachesAreComparedOnStretchesOfALongTrace(t *testing.T) {
	slow.WithoutRace(t)
	trace := bench.Trace{Keys: make([]uint64, 210_000)}
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.5, 1, 3)
	for i := range trace.Keys {
		trace.Keys[i] = zipf.Uint64()
	}
	half := bench.Backend{Name: "half", New: func(opts backends.Options[uint64, uint64]) (backend, error) {
		opts.Capacity = (opts.Capacity + 1) / 2
		return lru.New(opts)
	}}
	h := hitsOf(t, trace, bench.Options{Backends: []bench.Backend{plainLRU, half}})
	exact := hitsOf(t, trace, bench.Options{Sizes: []int64{1, 2}}).Backends[0].Percent
	if first, second := h.Backends[0].Percent[1], h.Backends[1].Percent[1]; first != exact[1] || math.Abs(second-exact[0]) > min(1, h.Error[1]) {
		t.Errorf("got %+v ± %v at %v, want %v for 1 and 2 entries", h.Backends, h.Error, h.Sizes, exact)
	}
}

func TestSurveyOfALongTraceGivesTheSameVerdict(t *testing.T) {
	slow.WithoutRace(t)
	trace := read(t, zipfLog(210_000, 100_000), bench.ReadOptions{})
	trace.Keys = slices.Clone(trace.Keys) // without its times, which is quicker

	// Losing a fixed number of entries costs a scaled-down cache more than the whole one.
	const overhead = 200
	unscalable := bench.Backend{Name: "unscalable", New: func(opts backends.Options[uint64, uint64]) (backend, error) {
		opts.Capacity = max(1, opts.Capacity-overhead)
		return lru.New(opts)
	}}
	h := hitsOf(t, trace, bench.Options{Backends: []bench.Backend{plainLRU, unscalable}})
	sizes := []int64{h.Sizes[4] - overhead, h.Sizes[4], h.Verdict.Capacity * 94 / 100, h.Verdict.Capacity}
	exact := hitsOf(t, trace, bench.Options{Sizes: sizes})
	if exact.Error != nil || exact.Verdict.Capacity != h.Verdict.Capacity || exact.Verdict.Percent != h.Verdict.Percent || h.Verdict.Replay.Error != 0 {
		t.Errorf("got %+v, want %+v", h.Verdict, exact.Verdict)
	}
	ofLRU := h.Backends[0].Error[4]
	if got, want := h.Backends[0].Percent[4], exact.Backends[0].Percent[1]; math.Abs(got-want) > ofLRU || ofLRU > 1 {
		t.Errorf("got %v%% ± %v, want %v%%", got, ofLRU, want)
	}
	got, stated, want := h.Backends[1].Percent[4], h.Backends[1].Error[4], exact.Backends[0].Percent[0]
	if off := math.Abs(got - want); off > stated || off < ofLRU || h.Error[4] != stated {
		t.Errorf("got %v%% ± %v, want %v%%, which is beyond an LRU's ± %v", got, stated, want, ofLRU)
	}
	var table strings.Builder
	figure := fmt.Sprintf("%.2f ±%.1f", got, math.Ceil(10*stated)/10)
	if err := (&bench.Report{Hits: []bench.HitsResult{h}}).WriteTable(&table); err != nil || !strings.Contains(table.String(), figure) {
		t.Errorf("got %s, %v; want %s in it", &table, err, figure)
	}
}
