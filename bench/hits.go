package bench

import (
	"context"
	"fmt"
	"runtime"
	"sync"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/bench/internal/optimum"
)

// HitsResult is the hit ratios on one trace. One goroutine replays it through a
// cold cache, calling GetIfPresent and then, on a miss, Set.
type HitsResult struct {
	Trace    string     `json:"trace"`
	About    string     `json:"about"`
	Requests int        `json:"requests"`
	Distinct int        `json:"distinct_keys"`
	Weighted bool       `json:"weighted"` // sizes are then total weights; hits still count requests
	Sizes    []int64    `json:"sizes"`
	Backends []HitCurve `json:"backends"`

	// Optimum is a percentage for each size that no policy can beat. It is Belady's
	// optimum with bypass, or if Weighted, an upper bound that may be out of reach.
	Optimum []float64 `json:"optimum_percent"`
}

// HitCurve is one backend's percentage of hits at each size.
type HitCurve struct {
	Backend string    `json:"backend"`
	Percent []float64 `json:"percent"`
}

func (r *run) hits(ctx context.Context) error {
	traces := r.Traces
	if len(traces) == 0 {
		traces = Workloads()
	}
	for _, t := range traces {
		result, err := r.hitsOn(ctx, t)
		if err != nil {
			return err
		}
		r.report.Hits = append(r.report.Hits, result)
	}
	return nil
}

func (r *run) hitsOn(ctx context.Context, t Trace) (HitsResult, error) {
	r.Progress("hits: " + t.Name)
	oracle, err := optimum.New(ctx, t.Keys, t.Weights)
	if err != nil {
		return HitsResult{}, err
	}
	sizes := r.Sizes
	if len(sizes) == 0 {
		sizes = defaultSizes(oracle.Footprint)
	}
	result := HitsResult{
		Trace: t.Name, About: t.About, Requests: len(t.Keys), Distinct: oracle.Distinct, Weighted: t.Weights != nil,
		Sizes: ascending(sizes),
	}
	percent := func(hits int) float64 { return 100 * float64(hits) / float64(len(t.Keys)) }
	for _, size := range sizes {
		hits, err := oracle.Hits(ctx, size)
		if err != nil {
			return HitsResult{}, err
		}
		result.Optimum = append(result.Optimum, percent(hits))
	}
	for _, b := range r.Backends {
		result.Backends = append(result.Backends, HitCurve{b.Name, make([]float64, len(sizes))})
	}

	replays := len(r.Backends) * len(sizes)
	// Replays report over a channel, so that Progress is called from one goroutine.
	steps := make(chan int, 1)
	var wg sync.WaitGroup
	ctx, cancel := context.WithCancel(ctx)
	defer wg.Wait()
	defer cancel()
	wg.Go(func() {
		defer close(steps)
		err = together(ctx, replays, runtime.GOMAXPROCS(0), func(ctx context.Context, i int) error {
			backend, size := i%len(r.Backends), i/len(r.Backends)
			hits, err := replay(ctx, r.Backends[backend], t, sizes[size], steps)
			result.Backends[backend].Percent[size] = percent(hits)
			return err
		})
	})
	var done int64
	for requests := range steps {
		done += int64(requests)
		r.Progress(fmt.Sprintf("hits: %d%% of %s", 100*done/(int64(replays)*int64(len(t.Keys))), t.Name))
	}
	return result, err
}

// defaultSizes returns shares of the footprint, cut to two digits.
func defaultSizes(footprint int64) []int64 {
	var sizes []int64
	for _, divisor := range []int64{100, 30, 10, 4, 2} {
		size, scale := max(footprint/divisor, 1), int64(1)
		for ; size >= 100; size /= 10 {
			scale *= 10
		}
		sizes = append(sizes, size*scale)
	}
	return ascending(sizes)
}

// replay counts the hits on t, and now and then sends how many more requests it has made.
func replay(ctx context.Context, b Backend, t Trace, size int64, steps chan<- int) (hits int, err error) {
	const step = 64 * checkEvery
	opts := cortado.Options[uint64, uint64]{Capacity: size}
	if t.Weights != nil {
		opts.Weigh = func(_, value uint64) int64 { return int64(value) }
	}
	err = b.use(opts, nil, func(c *cache) error {
		for i, key := range t.Keys {
			if _, ok := c.GetIfPresent(key); ok {
				hits++
			} else if t.Weights != nil {
				c.Set(key, uint64(t.Weights[i]))
			} else {
				c.Set(key, 1)
			}
			if i%checkEvery == 0 && ctx.Err() != nil {
				return ctx.Err()
			}
			if (i+1)%step == 0 || i+1 == len(t.Keys) {
				select {
				case steps <- i%step + 1:
				case <-ctx.Done():
				}
			}
		}
		return nil
	})
	return hits, err
}
