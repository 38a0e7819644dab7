package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado"
)

// SpeedResult is one backend under one load. Goroutines call Get and Set without
// pause on Zipf keys that all fit, so reads hit and nothing is evicted.
type SpeedResult struct {
	Backend    string `json:"backend"`
	Goroutines int    `json:"goroutines"`
	Reads      int    `json:"read_percent"`

	// PerSecond counts the calls of all goroutines, in the median of three rounds.
	// The backends take turns, so that a busy spell of the machine is shared.
	PerSecond float64 `json:"calls_per_second"`
	Noise     float64 `json:"noise_calls_per_second"` // from the slowest round to the fastest

	// The percentiles come from a further round that times every call. They include
	// one reading of the clock, and can be no finer than the clock is.
	P50  time.Duration `json:"p50_ns"`
	P99  time.Duration `json:"p99_ns"`
	P999 time.Duration `json:"p999_ns"`
}

const (
	speedKeys   = 1 << 14
	speedRounds = 3
	scriptLen   = 1 << 17
)

// call is one step of the script that each goroutine goes round, from its own place.
type call struct {
	key   uint32
	write bool
}

func newScript(reads int) *[scriptLen]call {
	script, keys, r := new([scriptLen]call), newZipf(speedKeys), rand.New(rand.NewPCG(1, 1))
	for i := range script {
		script[i] = call{uint32(keys.draw(r)), r.IntN(100) >= reads}
	}
	return script
}

func (r *run) speed(ctx context.Context) error {
	total := len(r.Reads) * len(r.Goroutines) * (speedRounds + 1) * len(r.Backends)
	done := 0
	for _, reads := range r.Reads {
		script := newScript(reads)
		for _, goroutines := range r.Goroutines {
			l := load{script, goroutines, r.Duration / (speedRounds + 1)}
			rates := make([][]float64, len(r.Backends))
			for round := range speedRounds + 1 {
				for i, b := range r.Backends {
					r.Progress(fmt.Sprintf("speed: %d%%", 100*done/total))
					done++
					rate, times, err := l.apply(ctx, b, round == speedRounds)
					if err != nil {
						return err
					}
					if round < speedRounds {
						rates[i] = append(rates[i], rate)
						continue
					}
					slices.Sort(rates[i])
					r.report.Speed = append(r.report.Speed, SpeedResult{
						Backend: b.Name, Goroutines: goroutines, Reads: reads, PerSecond: rates[i][speedRounds/2],
						Noise: rates[i][speedRounds-1] - rates[i][0],
						P50:   times.quantile(0.5), P99: times.quantile(0.99), P999: times.quantile(0.999),
					})
				}
			}
		}
	}
	return nil
}

// load is one round's traffic.
type load struct {
	script     *[scriptLen]call
	goroutines int
	duration   time.Duration
}

// apply fills a new cache and runs the load on it. It returns the calls a second,
// and if timed, how long each took.
func (l load) apply(ctx context.Context, b Backend, timed bool) (rate float64, times *histogram, err error) {
	err = b.use(cortado.Options[uint64, uint64]{Capacity: 2 * speedKeys}, nil, func(c *cache) error {
		if err := fill(ctx, c, speedKeys); err != nil {
			return err
		}
		each := make([]*histogram, l.goroutines)
		if timed {
			for i := range each {
				each[i] = new(histogram)
			}
		}
		runtime.GC() // or this round would collect the last one's garbage

		var calls atomic.Int64
		start := time.Now()
		err := together(ctx, l.goroutines, l.goroutines, func(ctx context.Context, i int) error {
			n, err := l.work(ctx, c, i*(scriptLen/l.goroutines), start, each[i])
			calls.Add(n)
			return err
		})
		rate = float64(calls.Load()) / time.Since(start).Seconds()
		times = each[0]
		if timed {
			for _, h := range each[1:] {
				times.merge(h)
			}
		}
		return err
	})
	return rate, times, err
}

// work follows the script until the round is over. It watches the clock itself:
// a goroutine that told it to stop would wait its turn behind all the busy ones.
func (l load) work(ctx context.Context, c *cache, at int, start time.Time, times *histogram) (calls int64, err error) {
	const batch = 256
	for now := time.Since(start); ; {
		for range batch {
			if step := l.script[at%scriptLen]; step.write {
				c.Set(uint64(step.key), uint64(at))
			} else if _, err := c.Get(ctx, uint64(step.key)); err != nil {
				return calls, err
			}
			at = (at + 1) % scriptLen
			if times != nil {
				before := now
				now = time.Since(start)
				times.add(now - before)
			}
		}
		calls += batch
		now = time.Since(start)
		if now >= l.duration || ctx.Err() != nil {
			return calls, ctx.Err()
		}
	}
}

// fill sets the keys below n.
func fill(ctx context.Context, c *cache, n uint64) error {
	for key := range n {
		if key%checkEvery == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		c.Set(key, key)
	}
	return nil
}
