package bench_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/record"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/bench"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func read(t *testing.T, log string, opts bench.ReadOptions) bench.Trace {
	t.Helper()
	trace, err := bench.ReadTrace("log", strings.NewReader(log), opts)
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

// hitsOf replays one trace, through an LRU unless opts has backends.
func hitsOf(t *testing.T, trace bench.Trace, opts bench.Options) bench.HitsResult {
	t.Helper()
	if opts.Traces = []bench.Trace{trace}; opts.Backends == nil {
		opts.Backends = []bench.Backend{plainLRU}
	}
	return run(t, bench.Hits, opts).Hits[0]
}

func near(a, b float64) bool { return math.Abs(a-b) < 1e-6 }

func TestWritesAndDeletesAreReplayedAndNotCounted(t *testing.T) {
	trace := read(t, "key,op,bytes\nk1,get,10\nk1,set,10\nk1,get,10\nk1,del,0\nk1,get,10\nk2,set,70\nk2,get,70\nk3,set,5\n", bench.ReadOptions{Weight: "bytes"})
	h := hitsOf(t, trace, bench.Options{Sizes: []int64{10, 100}})
	if len(trace.Keys) != 4 || h.Requests != 4 || h.Distinct != 2 || h.Lines != (bench.Lines{Reads: 4, Writes: 3, Deletes: 1}) || h.Achievable != 50 ||
		!slices.Equal(h.Backends[0].Percent, []float64{25, 50}) || !slices.Equal(h.Backends[0].Bytes, []float64{10, 80}) || !slices.Equal(h.Optimum, []float64{25, 50}) {
		t.Errorf("got %+v", h)
	}

	trace.Keys, trace.Weights = trace.Keys[:3], nil
	if h := hitsOf(t, trace, bench.Options{Sizes: []int64{1}}); !near(h.Backends[0].Percent[0], 200.0/3) || !strings.Contains(h.Warnings[0], "changed after ReadTrace") {
		t.Errorf("cut to three requests: %+v", h)
	}
}

// The same traffic goes through cortado.New, with a goroutine for each caller and a loader that sleeps.
func TestReplayOnTheClockAgreesWithARunningCache(t *testing.T) {
	type request struct {
		at, took time.Duration
		key      uint64
		op       string
	}
	r := rand.New(rand.NewPCG(1, 2))
	log, requests, now := "time_ms,key,op,load_ms\n", []request(nil), time.Duration(0)
	for i := range 1500 {
		// Each load ends at a moment of its own, so no two things happen at once.
		q := request{now, time.Duration(r.IntN(400))*time.Millisecond + time.Duration(i+1)*100, r.Uint64N(1 + r.Uint64N(30)), "get"}
		if i%25 == 24 {
			q.op = []string{"set", "del"}[r.IntN(2)]
		}
		log += fmt.Sprintf("%d,k%d,%s,%v\n", q.at.Milliseconds(), q.key, q.op, q.took)
		requests, now = append(requests, q), now+time.Duration(1+r.IntN(20))*7*time.Millisecond
	}
	h := hitsOf(t, read(t, log, bench.ReadOptions{}), bench.Options{Sizes: []int64{30}, TTLs: []time.Duration{time.Second, 5 * time.Second}})
	if len(h.Expiry.Replays) != 5 {
		t.Fatalf("got %+v", h.Expiry)
	}
	for _, got := range h.Expiry.Replays {
		synctest.Test(t, func(t *testing.T) {
			type tookKey struct{}
			start := time.Now()
			var loads, waiters, waited atomic.Int64
			perSecond := make([]atomic.Int64, now/time.Second+1)
			c, err := cortado.New(func(ctx context.Context, _ uint64) (uint64, error) {
				loads.Add(1)
				perSecond[time.Since(start)/time.Second].Add(1)
				time.Sleep(ctx.Value(tookKey{}).(time.Duration))
				return 1, nil
			}, cortado.Options[uint64, uint64]{Capacity: 30, Backend: lru.New[uint64, uint64], TTL: got.TTL, RefreshAfter: got.RefreshAfter})
			if err != nil {
				t.Fatal(err)
			}
			defer c.Close()
			var wg sync.WaitGroup
			for _, q := range requests {
				time.Sleep(q.at - time.Since(start))
				switch q.op {
				case "set":
					c.Set(q.key, 1)
				case "del":
					c.Invalidate(q.key)
				default:
					wg.Go(func() {
						if answer, _ := c.Lookup(context.WithValue(t.Context(), tookKey{}, q.took), q.key); answer.Source != cortado.Hit {
							waiters.Add(1)
							waited.Add(int64(time.Since(start) - q.at))
						}
					})
				}
			}
			wg.Wait()
			time.Sleep(time.Second)
			peak, n := int64(0), float64(h.Requests)
			for i := range perSecond {
				peak = max(peak, perSecond[i].Load())
			}
			if !near(got.Waiting, 100*float64(waiters.Load())/n) || !near(got.Percent+got.Waiting, 100) || got.PeakLoads != float64(peak) ||
				!near(got.MeanLoads*h.Expiry.Span.Seconds(), float64(loads.Load())) || math.Abs(float64(got.MeanWait)-float64(waited.Load())/n) > 2 {
				t.Errorf("got %+v; the cache had %d of %v wait for %v, and %d loads with a peak of %d", got, waiters.Load(), n, time.Duration(waited.Load()), loads.Load(), peak)
			}
		})
	}
}

func TestExpiredValuesMakeRoom(t *testing.T) {
	// k1 is the most recently used when k3 comes, but it has expired, so k2 stays.
	trace := read(t, "time,key\n0,k1\n5,k2\n9,k1\n11,k3\n12,k2\n", bench.ReadOptions{})
	if got := hitsOf(t, trace, bench.Options{Sizes: []int64{2}, TTLs: []time.Duration{10 * time.Second}}).Expiry.Replays[0]; got.Percent != 40 {
		t.Errorf("got %+v", got)
	}
}

func TestVerdict(t *testing.T) {
	slow.WithoutRace(t)
	// 130 keys in a loop that takes 13 s: an LRU needs room for all, and a TTL several loops.
	log := "time_ms,key\n"
	for i := range 130 * 40 {
		log += fmt.Sprintf("%d,k%d\n", i*100, i%130)
	}
	trace := read(t, log, bench.ReadOptions{})
	twin := bench.Backend{Name: "twin", New: plainLRU.New}
	report := run(t, bench.Hits, bench.Options{
		Backends: []bench.Backend{plainLRU, twin}, Traces: []bench.Trace{trace}, TTLs: []time.Duration{10 * time.Second, 5 * time.Minute, time.Hour},
	})
	v := report.Hits[0].Verdict
	const source = "cortado.Options[K, V]{\n\tCapacity:     130,\n\tBackend:      lru.New[K, V],\n\tTTL:          5 * time.Minute,\n\tRefreshAfter: 4 * time.Minute,\n}"
	if v.Options != source || !slices.Equal(v.Ties, []string{"twin"}) || v.Percent != 97.5 {
		t.Errorf("got %+v", v)
	}
	var table, page strings.Builder
	if report.WriteTable(&table) != nil || report.WriteHTML(&page) != nil {
		t.Fatal("cannot write the report")
	}
	for _, out := range []string{table.String(), page.String()} {
		top, _, _ := strings.Cut(strings.ToLower(strings.Join(strings.Fields(out), " ")), "hit ratio")
		for _, want := range []string{"130 entries is the smallest", "it ties with twin", "with a ttl of 10s and no refresh-ahead, 0.0% would hit", "a ttl of 1h outlasts the trace", "5 * time.minute"} {
			if !strings.Contains(top, want) {
				t.Errorf("%q is not at the top of %.30q", want, out)
			}
		}
	}

	v = hitsOf(t, trace, bench.Options{Backends: []bench.Backend{plainLRU, bench.Backends()[0]}, Sizes: []int64{100}}).Verdict
	if v.Backend != "adaptive" || !strings.Contains(v.Text[1], "no size that was tried") || strings.Contains(v.Options, "Backend") {
		t.Errorf("with too little room: %+v", v)
	}
}

func TestCapacityIsTheSmallestThatSuffices(t *testing.T) {
	slow.WithoutRace(t)
	trace := bench.Workloads()[0]
	trace.Keys = trace.Keys[:10_000]
	h := hitsOf(t, trace, bench.Options{})
	size := h.Verdict.Capacity
	got := hitsOf(t, trace, bench.Options{Sizes: []int64{size * 92 / 100, size}}).Backends[0].Percent
	if target := 0.95 * h.Achievable; got[0] >= target || got[1] < target {
		t.Errorf("%v%% just below and at %d, for a target of %v%%", got, size, target)
	}
}

func TestOnlyALeadBeyondTheNoiseIsBold(t *testing.T) {
	report := &bench.Report{
		Hits: []bench.HitsResult{{
			Sizes: []int64{1, 2}, Optimum: []float64{90, 90}, Noise: []float64{0.5, 0.5},
			Backends: []bench.HitCurve{{Backend: "a", Percent: []float64{50.4, 60}}, {Backend: "b", Percent: []float64{50, 61}}},
		}},
		Speed:  []bench.SpeedResult{{Backend: "a", PerSecond: 120, Noise: 30}, {Backend: "b", PerSecond: 100}},
		Memory: []bench.MemoryResult{{Backend: "a", BytesPerEntry: 100}, {Backend: "b", BytesPerEntry: 100.5}},
	}
	var page strings.Builder
	if err := report.WriteHTML(&page); err != nil || strings.Count(page.String(), "<b>") != 1 || !strings.Contains(page.String(), "<b>61.00</b>") {
		t.Errorf("%d figures in bold, error %v", strings.Count(page.String(), "<b>"), err)
	}
}

func TestSampleIsWithinItsStatedError(t *testing.T) {
	slow.WithoutRace(t)
	var log strings.Builder
	log.WriteString("key,bytes\n")
	for _, key := range bench.Workloads()[0].Keys[:60_000] {
		fmt.Fprintf(&log, "k%d,%d\n", key, 1+key%9)
	}
	opts := bench.Options{Sizes: []int64{5000, 20_000}}
	whole := hitsOf(t, read(t, log.String(), bench.ReadOptions{Weight: "bytes"}), opts)
	h := hitsOf(t, read(t, log.String(), bench.ReadOptions{Weight: "bytes", Sample: 0.2}), opts)
	if whole.Sample != nil || h.Sample.Rate != 0.2 || h.Requests != whole.Requests || math.Abs(float64(h.Distinct)/float64(whole.Distinct)-1) > 0.05 {
		t.Fatalf("got %+v, of %+v", h, whole)
	}
	for i, stated := range h.Sample.Error {
		got, want := h.Backends[0], whole.Backends[0]
		if math.Abs(got.Percent[i]-want.Percent[i]) > stated || math.Abs(got.Bytes[i]-want.Bytes[i]) > 2*stated || stated > 4 {
			t.Errorf("at %d: got %+v ± %v, want %+v", h.Sizes[i], got, stated, want)
		}
	}
}

func TestRecordingReplaysAsItRan(t *testing.T) {
	slow.WithoutRace(t)
	for _, sample := range []float64{1, 0.5} {
		var out strings.Builder
		var stats cortado.Stats
		synctest.Test(t, func(t *testing.T) {
			load := func(_ context.Context, key uint64) (uint64, error) { return key, nil }
			c, err := cortado.New(load, cortado.Options[uint64, uint64]{Capacity: 1000, Backend: lru.New[uint64, uint64], RecordStats: true})
			if err != nil {
				t.Fatal(err)
			}
			defer c.Close()
			var wg sync.WaitGroup
			wg.Go(func() {
				_, err = record.Trace(t.Context(), &out, c, record.Options{Duration: 11 * time.Second, Sample: sample})
			})
			for i, key := range bench.Workloads()[0].Keys[:10_000] {
				if time.Sleep(time.Millisecond); i%20 == 19 {
					c.Invalidate(key)
				} else {
					_, _ = c.Get(t.Context(), key)
				}
			}
			if wg.Wait(); err != nil {
				t.Fatal(err)
			}
			stats = c.Stats()
		})
		h := hitsOf(t, read(t, out.String(), bench.ReadOptions{LoadTime: "none"}), bench.Options{Sizes: []int64{1000}, TTLs: []time.Duration{time.Second}})
		allowed := 1e-6
		if sample < 1 {
			allowed = 4 * h.Sample.Error[0] // the seed is random, so this must hold on every run
		}
		if want := 100 * float64(stats.Hits) / 9500; h.Requests != 9500 || h.Weighted || math.Abs(h.Backends[0].Percent[0]-want) > allowed {
			t.Errorf("the cache had %v%%, and the replay %+v", want, h)
		}
	}
}

func TestKeepSlowIsComparedWhenThereAreLoadTimes(t *testing.T) {
	slow.WithoutRace(t)
	for slow, want := range map[time.Duration]bool{time.Millisecond: false, time.Second: true} {
		var log strings.Builder
		log.WriteString("key,load_time\n")
		r := rand.New(rand.NewPCG(1, 1))
		for range 5000 {
			key, took := r.IntN(1000), time.Millisecond
			if key%5 == 0 {
				took = slow
			}
			fmt.Fprintf(&log, "k%d,%v\n", key, took)
		}
		report := run(t, bench.Hits, bench.Options{
			Backends: bench.Backends()[:1], Sizes: []int64{300}, Traces: []bench.Trace{read(t, log.String(), bench.ReadOptions{})},
		})
		h := report.Hits[0]
		var page strings.Builder
		if err := report.WriteHTML(&page); err != nil || !strings.Contains(page.String(), "wait on") || len(h.KeepSlow) != 3 ||
			h.Verdict.KeepSlow != want || strings.Contains(h.Verdict.Options, "KeepSlow: true") != want {
			t.Fatalf("with a fifth of the keys taking %v: %+v and %+v, error %v", slow, h.KeepSlow, h.Verdict, err)
		}
		if off := h.KeepSlow[2].Off; !want && math.Abs(off.MeanWait.Seconds()*1e5-off.Waiting) > 0.01 {
			t.Errorf("each miss should wait 1 ms: %+v", off)
		}
	}
}
