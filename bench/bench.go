// Package bench answers "what capacity, TTL and backend suit my traffic?".
//
// [ReadTrace] reads a log, and [Run] replays it, or the generated [Workloads], through
// real caches. The report has a [Verdict], hit ratios beside the best possible, and
// what each TTL costs. Run also measures throughput and latency, bytes per entry,
// and origin calls under a stampede. The command cortado-bench is a front end to it.
package bench

import (
	"context"
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/adaptive"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/backends/ristretto"
	"github.com/cortado-cache/cortado/internal/guard"
)

// Backend is a backend to measure, and its name in the report.
type Backend struct {
	Name string
	New  backends.Factory[uint64, uint64] // may be called from several goroutines at once
}

const defaultBackend = "adaptive"

// Backends returns a new list of the backends that come with cortado.
func Backends() []Backend {
	return []Backend{
		{defaultBackend, adaptive.New[uint64, uint64]},
		{"lru", lru.New[uint64, uint64]},
		{"ristretto", ristretto.New[uint64, uint64]},
	}
}

// Run blocks until it has taken the measures that opts asks for, or ctx ends, and
// leaves no goroutine behind. A backend's panic comes back as an error.
//
// [Speed] and [Memory] observe the whole process, so nothing else should run beside them.
func Run(ctx context.Context, opts Options) (*Report, error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	r := &run{Options: opts.withDefaults(), report: &Report{
		Machine: fmt.Sprintf("%s, %s/%s, GOMAXPROCS %d", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0)),
	}}
	for _, m := range []struct {
		Measure
		take func(context.Context) error
	}{{Hits, r.hits}, {Speed, r.speed}, {Memory, r.memory}, {Stampede, r.stampede}} {
		if !slices.Contains(r.Measures, m.Measure) {
			continue
		}
		err := together(ctx, 1, 1, func(ctx context.Context, _ int) error { return m.take(ctx) })
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if err != nil {
			return nil, fmt.Errorf("bench: %s: %w", m.Measure, err)
		}
	}
	return r.report, nil
}

// run is one call of Run. Each measure has a file of its own.
type run struct {
	Options // with the defaults filled in
	report  *Report
}

type cache = cortado.Cache[uint64, uint64]

// use lends fn an empty cache on b, and puts b's name on any error.
// A nil load is one that answers at once.
func (b Backend) use(opts cortado.Options[uint64, uint64], load func(context.Context, uint64) (uint64, error), fn func(*cache) error) error {
	if load == nil {
		load = func(_ context.Context, key uint64) (uint64, error) { return key, nil }
	}
	opts.Backend = b.New
	opts.OnError = func(error) {} // the caller of the cache gets it too, and returns it
	c, err := cortado.New(load, opts)
	if err == nil {
		defer c.Close()
		err = fn(c)
	}
	if err != nil {
		return fmt.Errorf("backend %s: %w", b.Name, err)
	}
	return nil
}

// together calls fn for each i below n, on at most limit goroutines. The first
// error or panic ends the others' context, and is the result.
func together(ctx context.Context, n, limit int, fn func(ctx context.Context, i int) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var g errgroup.Group
	g.SetLimit(limit)
	for i := 0; i < n && ctx.Err() == nil; i++ {
		g.Go(func() error {
			guard.Run(func() {
				if err := fn(ctx, i); err != nil {
					fail(err)
				}
			}, fail)
			return nil // the cause holds it, since runtime.Goexit would skip this line
		})
	}
	_ = g.Wait()
	return context.Cause(ctx)
}

// checkEvery is how many calls of a cache pass between looks at the context.
const checkEvery = 1 << 10
