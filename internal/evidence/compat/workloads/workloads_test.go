// Package workloads_test plays seeded traffic at a cache on a fake clock, and writes down
// what it cost. Command compat builds it against each release and this tree, and compares.
// So it may use only the standard library and what the first release exported.
package workloads_test

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
)

var (
	out   = flag.String("out", "", "the file to write the figures to")
	seeds = flag.Int("seeds", 1, "how many seeds to add up")
)

type options = cortado.Options[int, *value]

// A workload is one cache's life.
type workload struct {
	name   string
	opts   options // Capacity counts values of the mean weight
	phases []phase
}

// A phase is a stretch of traffic, which has figures of its own. Each client makes
// its calls one after another, and the phase ends when all have.
type phase struct {
	name           string
	clients, calls int
	think          time.Duration // a client's mean pause before each call
	keys           keys
	writes         int // of each 1,000 calls

	takes   time.Duration // the mean time of a load
	pause   time.Duration // no load ends until this long into the phase
	failing int           // of each 100 loads
	absent  int           // of each 100 keys
	huge    bool          // a few values are very heavy, and slow to load
}

func (p *phase) isHuge(key int) bool { return p.huge && key%499 == 498 }

// keys returns a client's source of keys.
type keys func(rng *rand.Rand, client int) func() int

func uniform(first, n int) keys {
	return func(rng *rand.Rand, _ int) func() int {
		return func() int { return first + rng.IntN(n) }
	}
}

func skewed(first, n int) keys {
	return func(rng *rand.Rand, _ int) func() int {
		zipf := rand.NewZipf(rng, 1.01, 20, uint64(n-1))
		return func() int { return first + int(zipf.Uint64()) }
	}
}

// unique gives each client a range of its own, of the given size.
func unique(first, each int) keys {
	return func(_ *rand.Rand, client int) func() int {
		key := first + client*each - 1
		return func() int {
			key++
			return key
		}
	}
}

const (
	ms      = time.Millisecond
	million = 1_000_000
)

var workloads = []workload{
	{"steady", options{Capacity: 2500, TTL: 2 * time.Minute, NotFoundTTL: time.Minute}, []phase{
		{name: "reads", clients: 8, calls: 2500, think: 20 * ms, keys: skewed(0, 20_000), takes: 10 * ms},
		{name: "mixed", clients: 8, calls: 2500, think: 20 * ms, keys: skewed(0, 20_000), takes: 10 * ms, writes: 20, absent: 20, huge: true},
		{name: "absences", clients: 8, calls: 800, think: 20 * ms, keys: uniform(million, 1500), takes: 10 * ms, absent: 100},
	}},
	{"shifting", options{Capacity: 4100}, []phase{
		{name: "scan", clients: 2, calls: 2500, keys: unique(million, 2500), takes: ms},
		{name: "new set", clients: 2, calls: 50_000, keys: uniform(0, 4000), takes: ms},
		{name: "settled", clients: 2, calls: 25_000, keys: uniform(0, 4000), takes: ms},
		{name: "skewed set", clients: 2, calls: 15_000, keys: skewed(2*million, 20_000), takes: ms},
	}},
	{"bursty", options{Capacity: 2500, MaxLoads: 8, LoadTimeout: 10 * time.Second}, []phase{
		{name: "cold burst", clients: 800, calls: 1, keys: unique(million, 1), takes: 20 * ms},
		{name: "lull", clients: 4, calls: 200, think: 50 * ms, keys: skewed(0, 5000), takes: 20 * ms},
		{name: "shared burst", clients: 600, calls: 3, keys: skewed(0, 5000), takes: 20 * ms},
		{name: "past the queue", clients: 1500, calls: 1, keys: unique(2*million, 1), takes: 20 * ms},
	}},
	{"stalled", options{Capacity: 2500, MaxLoads: 4}, []phase{
		{name: "cold pause", clients: 500, calls: 1, keys: unique(million, 1), takes: 10 * ms, pause: time.Second},
		{name: "lull", clients: 2, calls: 200, think: 50 * ms, keys: skewed(0, 5000), takes: 10 * ms},
		{name: "warm pause", clients: 400, calls: 3, think: time.Second, keys: skewed(0, 5000), takes: 10 * ms, pause: 8 * time.Second},
		{name: "hang", clients: 40, calls: 3, think: time.Second, keys: unique(2*million, 3), takes: 10 * ms, pause: 90 * time.Second},
		{name: "recovery", clients: 200, calls: 3, think: time.Second, keys: skewed(3*million, 5000), takes: 10 * ms},
	}},
	{"failing", options{Capacity: 2500, TTL: 20 * time.Second, RefreshAfter: 10 * time.Second, StaleIfError: time.Minute, MaxLoads: 16}, []phase{
		{name: "flaky", clients: 8, calls: 800, think: 50 * ms, keys: skewed(0, 1000), takes: 10 * ms, failing: 30},
		{name: "outage", clients: 8, calls: 800, think: 50 * ms, keys: skewed(0, 1000), takes: 10 * ms, failing: 100},
		{name: "recovery", clients: 8, calls: 500, think: 50 * ms, keys: skewed(0, 1000), takes: 10 * ms},
	}},
}

const meanWeight = 10

type value struct {
	weight   int64
	stored   atomic.Bool // it was set, or was a hit, so it is known to have been stored
	removals atomic.Int64
}

// A failure is one error of the origin's.
type failure struct{ heard atomic.Bool }

func (*failure) Error() string { return "the origin failed" }

func hear(err error) {
	if f := new(failure); errors.As(err, &f) {
		f.heard.Store(true)
	}
}

// A run is one workload being played. In every figure, more is worse.
type run struct {
	name     string
	capacity int64
	cache    *cortado.Cache[int, *value]
	removals atomic.Int64 // before Close

	mu       sync.Mutex // guards the fields below
	rng      *rand.Rand
	phase    phase
	began    time.Time // when the phase did
	figures  map[string]float64
	values   []*value
	failures []*failure
}

func (r *run) add(figure string, n float64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.addLocked(figure, n)
}

func (r *run) addLocked(figure string, n float64) {
	r.figures[r.name+"/"+r.phase.name+"/"+figure] += n
}

func (r *run) newValue(key int) *value {
	r.mu.Lock()
	defer r.mu.Unlock()
	v := &value{weight: int64(1 + key%(2*meanWeight-1))}
	if r.phase.isHuge(key) {
		v.weight = r.capacity / 12
	}
	r.values = append(r.values, v)
	return v
}

// drawLoad returns how long a load that starts now takes, and its error.
func (r *run) drawLoad(key int) (time.Duration, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.addLocked("loads", 1)
	takes := r.phase.takes/2 + time.Duration(r.rng.Int64N(int64(r.phase.takes)))
	if r.phase.isHuge(key) {
		takes *= 30
	}
	takes += max(0, r.phase.pause-time.Since(r.began))
	switch {
	case r.rng.IntN(100) < r.phase.failing:
		f := &failure{}
		r.failures = append(r.failures, f)
		return takes, f
	case key%100 < r.phase.absent:
		return takes, cortado.ErrNotFound
	}
	return takes, nil
}

func (r *run) load(ctx context.Context, key int) (*value, error) {
	takes, err := r.drawLoad(key)
	select {
	case <-time.After(takes):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, err
	}
	return r.newValue(key), nil
}

func (r *run) read(key int) {
	began := time.Now()
	answer, err := r.cache.Lookup(context.Background(), key)
	if waited := time.Since(began); waited > 0 {
		r.add("ms waited", float64(waited)/float64(ms))
	}
	if err == nil {
		if answer.Source == cortado.Hit {
			answer.Value.stored.Store(true)
		}
		return
	}
	hear(err)
	if errors.Is(err, cortado.ErrOverloaded) {
		r.add("refusals", 1)
	}
	if !errors.Is(err, cortado.ErrNotFound) {
		r.add("failed calls", 1)
	}
}

func (r *run) write(rng *rand.Rand, key int) {
	switch rng.IntN(4) {
	case 0:
		r.cache.InvalidateFunc(func(k int, _ *value) bool { return k == key })
	case 1:
		r.cache.Invalidate(key)
	default:
		v := r.newValue(key)
		v.stored.Store(true)
		r.cache.Set(key, v)
	}
}

func (r *run) enter(p phase) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.phase, r.began = p, time.Now()
}

func (r *run) play(p phase, seed uint64) {
	r.enter(p)
	var clients sync.WaitGroup
	for client := range p.clients {
		clients.Go(func() {
			rng := rand.New(rand.NewPCG(seed, uint64(client)))
			next := p.keys(rng, client)
			for range p.calls {
				if p.think > 0 {
					time.Sleep(time.Duration(rng.Int64N(2 * int64(p.think))))
				}
				if rng.IntN(1000) < p.writes {
					r.write(rng, next())
				} else {
					r.read(next())
				}
			}
		})
	}
	clients.Wait()
	synctest.Wait()
}

// close counts the calls of hooks that were owed and never made, or made twice.
func (r *run) close() error {
	time.Sleep(time.Second) // for the last refreshes
	synctest.Wait()
	r.enter(phase{name: "books", takes: ms})
	stats := r.cache.Stats()
	removed := stats.Evicted + stats.Expired + stats.Replaced + stats.Invalidated
	r.add("removals that Stats and OnRemove differ by", math.Abs(float64(removed)-float64(r.removals.Load())))
	err := r.cache.Close()
	synctest.Wait()
	for _, v := range r.values {
		if n := v.removals.Load(); n > 1 || n == 0 && v.stored.Load() {
			r.add("wrong OnRemove calls", 1)
		}
	}
	for _, f := range r.failures {
		if !f.heard.Load() {
			r.add("unheard failures", 1)
		}
	}
	return err
}

func playWorkload(t *testing.T, w workload, weighted bool, seed uint64, figures map[string]float64) {
	r := &run{name: w.name, rng: rand.New(rand.NewPCG(seed, million)), figures: figures}
	opts := w.opts
	if weighted {
		r.name += ", weighted"
		opts.Capacity *= meanWeight
		opts.Weigh = func(_ int, v *value) int64 { return v.weight }
	}
	r.capacity = opts.Capacity
	opts.RecordStats = true
	opts.OnRemove = func(_ int, v *value, cause cortado.Cause) {
		v.removals.Add(1)
		if cause != cortado.Closed {
			r.removals.Add(1)
			r.add("OnRemove calls", 1)
		}
	}
	opts.OnError = func(err error) {
		hear(err)
		r.add("OnError calls", 1)
	}
	var err error
	if r.cache, err = cortado.New(r.load, opts); err != nil {
		t.Fatal(err)
	}
	for i, p := range w.phases {
		r.play(p, seed<<8+uint64(i))
	}
	if err := r.close(); err != nil {
		t.Fatal(err)
	}
}

func TestWorkloads(t *testing.T) {
	if *out == "" {
		t.Skip("make compat runs this")
	}
	figures := map[string]float64{}
	for seed := range uint64(*seeds) {
		for _, w := range workloads {
			for _, weighted := range []bool{false, true} {
				synctest.Test(t, func(t *testing.T) { playWorkload(t, w, weighted, seed, figures) })
			}
		}
	}
	data, err := json.Marshal(figures)
	if err == nil {
		err = os.WriteFile(*out, data, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
}
