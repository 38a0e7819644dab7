package cortado_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// sleepy returns a loader that takes d, and logs its keys as it starts.
func sleepy(d time.Duration, log *kit.Log[int]) func(context.Context, int) (int, error) {
	return func(ctx context.Context, key int) (int, error) {
		log.Add(key)
		return key, pause(ctx, d)
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func upTo(n int) []int {
	keys := make([]int, n)
	for i := range keys {
		keys[i] = i
	}
	return keys
}

// The origin serves four loads at a time, in a second each on average.
func TestOverloadKeepsTheOriginServing(t *testing.T) {
	slow.WithoutRace(t)
	const minutes, capacity = 10, 4 * 60
	for _, c := range []struct {
		name     string
		uneven   bool          // loads take from 0.2 to 1.8 s, and callers come at random
		patience time.Duration // of each caller
	}{
		{"patient", false, time.Hour}, {"patient and uneven", true, time.Hour},
		{"impatient", false, 3 * time.Second}, {"impatient and uneven", true, 5 * time.Second},
	} {
		for _, times := range []float64{1.25, 2, 10} {
			t.Run(fmt.Sprint(c.name, "/", times), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					cache := build(t, "adaptive", func(ctx context.Context, key int) (int, error) {
						took := time.Second
						if c.uneven {
							took = time.Duration(1+key*7%9) * 200 * time.Millisecond
						}
						return key, pause(ctx, took)
					}, intOptions{MaxLoads: 4})
					var successes [minutes + 2]atomic.Int64
					var refused, late, timedOut atomic.Int64
					var callers sync.WaitGroup
					began, rng := time.Now(), rand.New(rand.NewPCG(1, 2))
					for key := 0; time.Since(began) < minutes*time.Minute; key++ {
						callers.Go(func() {
							ctx, cancel := context.WithTimeout(t.Context(), c.patience)
							defer cancel()
							asked := time.Now()
							switch _, err := cache.Get(ctx, key); {
							case err == nil:
								successes[time.Since(began)/time.Minute].Add(1)
							case !errors.Is(err, cortado.ErrOverloaded):
								timedOut.Add(1)
							case time.Since(asked) > 30*time.Second:
								late.Add(1)
							default:
								refused.Add(1)
							}
						})
						gap := float64(time.Minute) / capacity / times
						if c.uneven {
							gap *= rng.ExpFloat64()
						}
						time.Sleep(time.Duration(gap))
					}
					callers.Wait()
					least := int64(capacity)
					for minute := 1; minute < minutes; minute++ {
						least = min(least, successes[minute].Load())
					}
					t.Logf("at least %d successes a minute; %d refused, %d refused late, %d timed out", least, refused.Load(), late.Load(), timedOut.Load())
					kit.AtLeast(t, "successes in the worst minute", least, capacity*9/10)
					if c.patience > time.Minute {
						kit.Equal(t, "timeouts and late refusals", timedOut.Load()+late.Load(), 0)
					}
				})
			})
		}
	}
}

func TestBurstThatFitsIsServedInOrderAndTheRestRefusedEarly(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var order kit.Log[int]
		c := build(t, b, sleepy(time.Second, &order), intOptions{MaxLoads: 1})
		var calls []*future.Future[int]
		for key := range 100 {
			calls = append(calls, c.GetAsync(t.Context(), key))
		}
		kit.Advance(2 * time.Second) // one slow load could be a pause; the second shows the pace
		kit.Fails(t, calls[60], cortado.ErrOverloaded)
		kit.Advance(time.Minute)
		kit.Gives(t, calls[49], 49)
		if served := order.Items(); !slices.IsSorted(served) {
			t.Fatalf("served %v, want them in order", served)
		}
	})
}

func TestCallerGoesAheadOfRefreshes(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var order kit.Log[int]
		var errs kit.Log[error]
		c := build(t, b, sleepy(100*time.Millisecond, &order), intOptions{
			MaxLoads: 8, TTL: 31 * time.Second, RefreshAfter: 30 * time.Second, OnError: errs.Add,
		})
		for key := range 1100 {
			c.Set(key, -1)
		}
		kit.Advance(30 * time.Second)
		for key := range 1100 {
			kit.Gives(t, c.GetAsync(t.Context(), key), -1)
		}
		miss := c.GetAsync(t.Context(), -1)
		kit.Advance(200 * time.Millisecond)
		kit.Gives(t, miss, -1)

		kit.Advance(850 * time.Millisecond) // the values have expired, so a caller joins a refresh
		waiting := slices.DeleteFunc(upTo(1100), func(key int) bool { return slices.Contains(order.Items(), key) })
		last := waiting[len(waiting)-1]
		joined := c.GetAsync(t.Context(), last)
		kit.Advance(200 * time.Millisecond)
		kit.Gives(t, joined, last)
		kit.Advance(time.Minute)
		kit.Equal(t, "loads", len(order.Items()), 1101)
		kit.Equal(t, "errors", len(errs.Items()), 0)
	})
}

func TestCallerIsNotLeftWithTheLastOfARefreshsTime(t *testing.T) {
	each(t, options{MaxLoads: 1, TTL: time.Minute, RefreshAfter: 30 * time.Second, LoadTimeout: 40 * time.Second}, func(t *testing.T, r *rig) {
		r.Set("k", 1)
		kit.Advance(30 * time.Second)
		r.get("holder")
		r.get("k")
		kit.Advance(39 * time.Second)
		caller := r.get("k")
		r.origin.Last().Return(0)
		kit.Advance(30 * time.Second)
		r.origin.Last().Return(2)
		kit.Gives(t, caller, 2)
		r.loads(2)
	})
}

func TestQueuedLoadThatEveryCallerLeftGoesLast(t *testing.T) {
	each(t, options{MaxLoads: 1}, func(t *testing.T, r *rig) {
		r.get("holder")
		r.get("blocking").Interrupt(nil)
		r.GetAsync(t.Context(), "async").Interrupt(nil)
		waiting := r.get("waiting")
		r.origin.Last().Return(0)
		r.origin.Last().Return(1)
		kit.Gives(t, waiting, 1)
		r.origin.Last().Return(2)
		r.origin.Last().Return(2)
		r.has("blocking", 2)
		r.has("async", 2)
	})
}

// With the slow loader, the origin can refresh fewer than half of the keys in a minute.
func TestPolledGetAllRefreshesEveryKeyOldestFirst(t *testing.T) {
	for _, c := range []struct {
		took  time.Duration
		polls int
	}{{100 * time.Millisecond, 1}, {5 * time.Second, 3}} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			var order kit.Log[int]
			var errs kit.Log[error]
			cache := build(t, b, sleepy(c.took, &order), intOptions{MaxLoads: 4, RefreshAfter: 30 * time.Second, OnError: errs.Add})
			for key := 99; key >= 0; key-- {
				cache.Set(key, -1)
				time.Sleep(time.Millisecond)
			}
			for range c.polls {
				kit.Advance(time.Minute)
				_, err := cache.GetAll(t.Context(), upTo(100))
				kit.Is(t, err, nil)
			}
			kit.Advance(time.Minute)
			for key, value := range cache.All() {
				kit.Equal(t, "value", value, key)
			}
			kit.AtLeast(t, "the first key refreshed", order.Items()[0], 96) // one of the oldest
			kit.Equal(t, "errors", len(errs.Items()), 0)
		})
	}
}

func TestStaleIfSlowBoundsAWholeGetAll(t *testing.T) {
	for keys, maxLoads := range map[int]int{100: 1, 9000: 0} {
		synctest.Test(t, func(t *testing.T) {
			var loads kit.Log[int]
			c := build(t, "adaptive", sleepy(time.Hour, &loads), intOptions{
				MaxLoads: maxLoads, TTL: time.Minute, StaleIfError: time.Hour, StaleIfSlow: 100 * time.Millisecond,
			})
			for key := range keys {
				c.Set(key, key)
			}
			kit.Advance(time.Minute)
			began := time.Now()
			values, err := c.GetAll(t.Context(), upTo(keys))
			kit.Is(t, err, nil)
			kit.Equal(t, "values", len(values), keys)
			kit.Equal(t, "time", time.Since(began), 100*time.Millisecond)
			kit.AtMost(t, "loads", len(loads.Items()), 8999)
		})
	}
}

func TestGetAllOfAHungOriginTakesOneLoadTimeout(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, sleepy(time.Hour, new(kit.Log[int])), intOptions{MaxLoads: 2, TTL: time.Minute, StaleIfError: time.Hour})
		c.Set(98, 1)
		kit.Advance(time.Minute)
		c.Set(99, 2)
		began := time.Now()
		values, err := c.GetAll(t.Context(), upTo(100))
		kit.Is(t, err, context.DeadlineExceeded)
		kit.Equal(t, "time", time.Since(began), time.Minute)
		kit.Equal(t, "the stale value", values[98], 1)
	})
}

func TestJitterSpreadsRefreshesAheadOfExpiry(t *testing.T) {
	for _, jitter := range []float64{0.2, 0.5} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			var perSecond [100]atomic.Int64
			c := build(t, "adaptive", func(_ context.Context, key int) (int, error) {
				perSecond[time.Since(began)/time.Second].Add(1)
				return key, nil
			}, intOptions{TTL: time.Minute, RefreshAfter: 45 * time.Second, TTLJitter: jitter})
			for key := range 500 {
				c.Set(key, key)
			}
			for range 70 {
				kit.Advance(time.Second)
				for key := range 500 {
					answer, _ := c.Lookup(t.Context(), key)
					kit.Equal(t, "source", answer.Source, cortado.Hit)
				}
			}
			for second := range perSecond {
				if n := perSecond[second].Load(); n > 100 {
					t.Errorf("with jitter %v, %d of 500 keys reloaded in second %d", jitter, n, second)
				}
			}
		})
	}
}

func TestLoadThatAHolderWaitsForNeedsNoTurn(t *testing.T) {
	// A(1) has A's one turn and asks B for 7, whose load asks A for 2.
	for _, path := range []string{"directly", "in a batch", "in a window", "already in flight", "behind B's own limit"} {
		t.Run(path, func(t *testing.T) {
			kit.Each(t, func(t *testing.T, b kit.Backend) {
				var inner *intCache
				a := build(t, b, func(ctx context.Context, key int) (int, error) {
					if key == 2 {
						return 20, nil
					}
					time.Sleep(time.Second)
					return inner.Get(ctx, 7)
				}, intOptions{MaxLoads: 1})
				load := func(ctx context.Context, _ int) (int, error) { return a.Get(ctx, 2) }
				var opts intOptions
				switch path {
				case "in a window":
					opts.BatchWindow = time.Second
					fallthrough
				case "in a batch":
					load, opts.LoadAll = nil, func(ctx context.Context, keys []int) (map[int]int, error) {
						value, err := a.Get(ctx, 2)
						return map[int]int{keys[0]: value}, err
					}
				case "behind B's own limit":
					opts.MaxLoads = 1
				}
				inner = build(t, b, load, opts)
				got := a.GetAsync(t.Context(), 1)
				if path == "already in flight" {
					inner.GetAsync(t.Context(), 7)
				} else if opts.MaxLoads == 1 {
					inner.GetAsync(t.Context(), 8)
				}
				kit.Advance(2 * time.Second)
				kit.Gives(t, got, 20)
			})
		})
	}
}

func TestInnerCacheKeepsItsOwnLimit(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var started kit.Log[int]
		inner := build(t, b, sleepy(time.Second, &started), intOptions{MaxLoads: 2})
		outer := build(t, b, inner.Get, intOptions{MaxLoads: 10})
		for key := range 10 {
			outer.GetAsync(t.Context(), key)
		}
		kit.Advance(time.Second + 1)
		kit.Equal(t, "loads started", len(started.Items()), 4)
	})
}

func TestLoadThatTookAStaleValueNoLongerWaits(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		opts := intOptions{TTL: time.Minute, StaleIfError: time.Hour, StaleIfSlow: time.Second}
		c := recursive(t, b, opts, func(ctx context.Context, c *intCache, key int) (int, error) {
			if key == 1 {
				time.Sleep(2 * time.Second)
				return c.Get(ctx, 0)
			}
			old, err := c.Get(ctx, 1)
			time.Sleep(2 * time.Second)
			return old + 1, err
		})
		c.Set(1, 5)
		kit.Advance(time.Minute)
		c.GetAsync(t.Context(), 0)
		kit.Advance(3 * time.Second)
		got, _ := c.GetIfPresent(1)
		kit.Equal(t, "reloaded value", got, 6)
	})
}

// mallocs returns the allocations of a test in a bubble.
func mallocs(t *testing.T, test func(*testing.T)) float64 {
	return testing.AllocsPerRun(1, func() { synctest.Test(t, test) })
}

func TestChainOfLoadsCostsInStepWithItsLength(t *testing.T) {
	slow.WithoutRace(t)
	for name, delay := range map[string]func(key, n int) int{
		"from the bottom": func(key, _ int) int { return key },
		"from the top":    func(key, n int) int { return n - key },
		"at random":       func(key, n int) int { return key * 7919 % n },
	} {
		chain := func(n int) float64 {
			return mallocs(t, func(t *testing.T) {
				c := recursive(t, "adaptive", intOptions{MaxLoads: n}, func(ctx context.Context, c *intCache, key int) (int, error) {
					if key == 0 {
						return 1, pause(ctx, 10*time.Second)
					}
					time.Sleep(time.Duration(1+delay(key, n)) * time.Millisecond)
					return c.Get(ctx, key-1)
				})
				values, err := c.GetAll(t.Context(), upTo(n))
				kit.Is(t, err, nil)
				kit.Equal(t, "values", len(values), n)
			})
		}
		if ratio := chain(2000) / chain(200); ratio > 13 {
			t.Errorf("%s: ten times the loads made %.0f times the allocations", name, ratio)
		}
	}
}

func TestInvalidatingOtherTagsLeavesLoadsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := build(t, "adaptive", sleepy(time.Second, new(kit.Log[int])), intOptions{
			Tags: func(key, _ int) []string { return []string{"key " + strconv.Itoa(key)} },
		})
		for key := range 4000 {
			c.GetAsync(t.Context(), key)
		}
		synctest.Wait()
		before := kit.Heap()
		c.InvalidateTag("key 7")
		for i := range 1025 {
			c.InvalidateTag(strconv.Itoa(i))
		}
		if grown := kit.Heap() - before; grown > 1<<20 {
			t.Errorf("the heap grew by %d bytes", grown)
		}
		kit.Advance(time.Second)
		kit.Equal(t, "Len", c.Len(), 3999)
	})
}

func TestCallerLoadsAgainAtMostOnceForInvalidations(t *testing.T) {
	each(t, options{Tags: parity}, func(t *testing.T, r *rig) {
		r.get("k")
		r.InvalidateTag("all")
		callers := []*future.Future[int]{r.get("k"), r.get("k")}
		r.origin.Last().Return(1)
		r.InvalidateTag("all")
		r.origin.Last().Return(2)
		for _, f := range callers {
			kit.Gives(t, f, 2)
		}
		r.lacks("k")
	})
}

func TestOnePauseAtTheOriginRefusesNobody(t *testing.T) {
	for _, maxLoads := range []int{1, 4, 64} {
		for _, calmBefore := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				var pauseEnds time.Time
				c := build(t, "adaptive", func(ctx context.Context, key int) (int, error) {
					if key == -1 { // it keeps the queue from falling idle, and so from forgetting the calm
						return key, pause(ctx, 10*time.Second)
					}
					return key, pause(ctx, max(0, time.Until(pauseEnds))+10*time.Millisecond)
				}, intOptions{MaxLoads: maxLoads})
				if calmBefore && maxLoads > 1 {
					c.GetAsync(t.Context(), -1)
					_, _ = c.Get(t.Context(), -2)
				}
				pauseEnds = time.Now().Add(8 * time.Second)
				var calls []*future.Future[int]
				for key := range 900 {
					calls = append(calls, c.GetAsync(t.Context(), key))
				}
				kit.Advance(20 * time.Second)
				for key, call := range calls {
					kit.Gives(t, call, key)
				}
			})
		}
	}
}
