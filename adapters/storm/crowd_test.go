package storm_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/storm"
)

// forms are the two ways to read through the cache.
var forms = map[string]func(*storm.Cache[string, int], context.Context, string, fetchFunc) (entry, error){
	"GetOrLoad": (*storm.Cache[string, int]).GetOrLoad,
	"Get and Put": func(c *storm.Cache[string, int], ctx context.Context, key string, fetch fetchFunc) (entry, error) {
		e, err := c.Get(ctx, key)
		if !errors.Is(err, storm.ErrNoSuchEntry) {
			return e, err
		}
		if e, err = fetch(ctx, key); err != nil {
			c.GiveUp(key)
		} else {
			c.Put(key, e)
		}
		return e, err
	},
}

func TestCrowdOnColdKeysKeepsToFanOutAndFetchesEachOnce(t *testing.T) {
	for name, read := range forms {
		t.Run(name, func(t *testing.T) {
			onEachBackend(t, options{}, func(t *testing.T, r *rig) {
				var mu sync.Mutex
				fetches, running, peak := map[string]int{}, 0, 0
				count := func(key string, change int) {
					mu.Lock()
					defer mu.Unlock()
					fetches[key] += max(change, 0)
					running += change
					peak = max(peak, running)
				}
				var crowd sync.WaitGroup
				for i := range 1000 {
					crowd.Go(func() {
						e, err := read(r.Cache, t.Context(), strconv.Itoa(i%100), func(ctx context.Context, key string) (entry, error) {
							count(key, 1)
							defer count(key, -1)
							return after(time.Duration(1+i%9)*moment, i%100, nil)(ctx, key)
						})
						if err != nil || e.Value != i%100 {
							t.Errorf("caller %d got %d, %v", i, e.Value, err)
						}
					})
				}
				crowd.Wait()
				equal(t, "the most keys in flight", peak, 20)
				equal(t, "keys fetched", len(fetches), 100)
				for key, n := range fetches {
					equal(t, "fetches of "+key, n, 1)
				}
			})
		})
	}
}

func TestHotKeyIsRenewedWithNoReaderBlocked(t *testing.T) {
	for name, read := range forms {
		t.Run(name, func(t *testing.T) {
			onEachBackend(t, options{}, func(t *testing.T, r *rig) {
				const life, slow = 20 * time.Second, 700 * time.Millisecond
				r.put("hot", 0, life)
				var fetches, waits atomic.Int32
				fetch := func(context.Context, string) (entry, error) {
					time.Sleep(slow)
					return entry{Value: int(fetches.Add(1)), ExpiresAt: time.Now().Add(life)}, nil
				}
				var readers sync.WaitGroup
				for range 20 {
					readers.Go(func() {
						for end := time.Now().Add(time.Minute); time.Now().Before(end); time.Sleep(moment) {
							began := time.Now()
							if e, err := read(r.Cache, t.Context(), "hot", fetch); err != nil || !e.ExpiresAt.After(time.Now()) {
								t.Errorf("a reader got %v, %v", e, err)
							}
							if time.Since(began) > 0 {
								waits.Add(1)
							}
						}
					})
				}
				readers.Wait()
				equal(t, "renewals", fetches.Load(), 5)
				// A reader that is told to fetch spends that time itself.
				equal(t, "reads that took any time", waits.Load(), map[string]int32{"GetOrLoad": 0, "Get and Put": 5}[name])
			})
		})
	}
}

// The bubble fails the test if any caller or fetch is left blocked.
func TestMixedTrafficLeavesNobodyStuck(t *testing.T) {
	onEachBackend(t, options{FanOut: 3, Capacity: 5, InFlightTTL: 3 * time.Second}, func(t *testing.T, r *rig) {
		var crowd sync.WaitGroup
		for seed := range uint64(30) {
			crowd.Go(func() {
				random := rand.New(rand.NewPCG(seed, 0))
				span := func(n int) time.Duration { return time.Duration(random.IntN(n)) * 500 * time.Millisecond }
				for range 60 {
					n, began := random.IntN(10), time.Now()
					key := strconv.Itoa(n)
					ctx, cancel := context.WithTimeout(t.Context(), span(12))
					fetch := after(span(8), n, []error{nil, errOrigin}[random.IntN(2)])
					e, err := entry{}, errOrigin
					switch random.IntN(6) {
					case 0:
						r.Delete(key)
					case 1:
						r.GiveUp(key)
					case 2:
						r.put(key, n, span(30))
					case 3:
						e, err = r.GetOrLoad(ctx, key, fetch)
					default:
						if e, err = r.Get(ctx, key); time.Since(began) > 3*time.Second {
							t.Errorf("a Get took %v", time.Since(began))
						}
					}
					cancel()
					if inFlight := r.Stats().InFlight; inFlight > 3 || err == nil && (e.Value != n || !e.ExpiresAt.After(time.Now())) {
						t.Errorf("key %d gave %v with %d in flight", n, e, inFlight)
					}
					time.Sleep(span(2))
				}
			})
		}
		crowd.Wait()
		time.Sleep(4 * time.Second)
		equal(t, "InFlight", r.Stats().InFlight, 0)
	})
}

func TestCostOfACrowdKeepsInStepWithIt(t *testing.T) {
	bytesForEach := func(keys int) (bytes uint64) {
		with(t, options{}, func(t *testing.T, r *rig) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			var crowd sync.WaitGroup
			for i := range keys {
				crowd.Go(func() {
					_, err := r.GetOrLoad(t.Context(), strconv.Itoa(i), func(context.Context, string) (entry, error) {
						time.Sleep(time.Millisecond)
						return entry{ExpiresAt: time.Now().Add(time.Hour)}, nil
					})
					if err != nil {
						t.Error(err)
					}
				})
			}
			crowd.Wait()
			runtime.ReadMemStats(&after)
			bytes = (after.TotalAlloc - before.TotalAlloc) / uint64(keys)
		})
		return bytes
	}
	if few, many := bytesForEach(200), bytesForEach(2000); many > 2*few {
		t.Errorf("a caller costs %d bytes among 200, and %d among 2,000", few, many)
	}
}
