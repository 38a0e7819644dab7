package cortado_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func increment(old int, _ bool) (int, cortado.Op) { return old + 1, cortado.Store }

func asking(op cortado.Op) func(int, bool) (int, cortado.Op) {
	return func(int, bool) (int, cortado.Op) { return 9, op }
}

func TestAtomicWritesSeeOnlyAFreshValue(t *testing.T) {
	each(t, stale, func(t *testing.T, r *rig) {
		gives := func(want string) func(int, bool) {
			return func(v int, ok bool) { t.Helper(); kit.Equal(t, "result", fmt.Sprint(v, ok), want) }
		}
		gives("1 true")(r.SetIfAbsent("k", 1))
		gives("1 false")(r.SetIfAbsent("k", 2))
		gives("2 true")(r.Compute("k", increment))
		gives("2 true")(r.Compute("k", asking(cortado.Keep)))
		gives("2 true")(r.Take("k"))
		gives("0 false")(r.Take("k"))
		gives("0 false")(r.Compute("k", asking(cortado.Keep)))
		gives("9 true")(r.Compute("k", asking(cortado.StoreFor(time.Second))))
		kit.Advance(time.Second)
		gives("1 true")(r.Compute("k", increment))
		gives("0 false")(r.Compute("k", asking(cortado.Remove)))
		r.SetFor("k", 3, 1)
		kit.Advance(1)
		gives("0 false")(r.Take("k"))
		r.removals("k=1 replaced", "k=2 invalidated", "k=9 expired", "k=1 invalidated", "k=3 expired")
		_ = r.Close()
		gives("5 false")(r.SetIfAbsent("k", 5))
		gives("0 false")(r.Compute("k", increment))
	})
}

func TestAtomicWritesRevokeALoadOnlyIfTheyWrite(t *testing.T) {
	for want, write := range map[string]func(*rig){
		"2 true":  func(r *rig) { r.SetIfAbsent("k", 2) },
		"9 true":  func(r *rig) { r.Compute("k", asking(cortado.Store)) },
		"0 false": func(r *rig) { r.Take("k") },
		"7 true":  func(r *rig) { r.Compute("k", asking(cortado.Keep)) },
	} {
		each(t, options{}, func(t *testing.T, r *rig) {
			waiter := r.get("k")
			write(r)
			r.origin.Last().Return(7)
			kit.Gives(t, waiter, 7)
			kit.Equal(t, "value", fmt.Sprint(r.GetIfPresent("k")), want)
		})
	}
}

func TestComputeLosesNoUpdate(t *testing.T) {
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, nil, intOptions{})
		var seen [4001]atomic.Bool
		inParallel(8, func(int) {
			for range 500 {
				if n, _ := c.Compute(0, increment); seen[n].Swap(true) {
					t.Errorf("two calls returned %d", n)
				}
			}
		})
		got, _ := c.Take(0)
		kit.Equal(t, "count", got, 4000)
	})
}

func TestSlowComputeFinishesOnABusyKey(t *testing.T) {
	for name, rival := range map[string]func(*intCache){
		"Set":     func(c *intCache) { c.Set(0, 1) },
		"Compute": func(c *intCache) { c.Compute(0, increment) },
		"Refresh": func(c *intCache) { _, _ = c.Refresh(context.Background(), 0) },
	} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			c := build(t, b, identity[int], intOptions{})
			var done atomic.Bool
			inParallel(3, func(g int) {
				for ; g > 0 && !done.Load(); time.Sleep(100 * time.Millisecond) {
					rival(c)
				}
				if g > 0 {
					return
				}
				calls := 0
				c.Compute(0, func(old int, _ bool) (int, cortado.Op) {
					if calls++; calls > 10 {
						t.Errorf("beside %s, the function keeps being called", name)
						return 0, cortado.Keep
					}
					time.Sleep(2 * time.Second)
					return old + c.Len(), cortado.Store
				})
				done.Store(true)
			})
		})
	}
}

func TestComputeInLineIsCalledAgainWhenALoadStoresBeforeASet(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, identity[int], intOptions{})
		got, _ := c.Compute(50, func(old int, _ bool) (int, cortado.Op) {
			switch {
			case old < 3: // lose three times, and so get in line
				c.Set(50, old+1)
			case old == 3: // the Set replaces the loaded value, and not the one that was read
				_, _ = c.Refresh(context.Background(), 50)
				c.Set(50, 100)
			}
			return old + 1, cortado.Store
		})
		kit.Equal(t, "value", got, 101)
	})
}

func TestLoadsStillStoreWhileAComputeLosesToInvalidateAll(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		c := build(t, b, identity[int], intOptions{})
		c.Compute(7, func(_ int, ok bool) (int, cortado.Op) {
			if ok {
				c.InvalidateAll()
			} else {
				_, _ = c.Get(context.Background(), 7)
				kit.Equal(t, "values after a load", c.Len(), 1)
			}
			return -1, cortado.Store
		})
		kit.Equal(t, "values after the last InvalidateAll", c.Len(), 0)
	})
}

func TestComputeThatHangsOrPanicsInLineBlocksNobodyForGood(t *testing.T) {
	for _, hang := range []bool{true, false} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			c := build(t, b, nil, intOptions{})
			go func() {
				defer func() { _ = recover() }()
				c.Compute(0, func(old int, _ bool) (int, cortado.Op) {
					if old < 3 { // lose three times, and so get in line
						c.Set(0, old+1)
					} else if hang {
						time.Sleep(time.Hour)
						return 0, cortado.Keep
					} else {
						panic("broken")
					}
					return 0, cortado.Store
				})
			}()
			kit.Advance(0)
			began := time.Now()
			got, _ := c.Compute(0, increment)
			kit.Equal(t, "value", got, 4)
			kit.Equal(t, "time", time.Since(began), map[bool]time.Duration{true: time.Second}[hang])
			kit.Advance(time.Hour)
		})
	}
}

func TestComputeLeavesItsLineBeforeAnyHook(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		var c *intCache
		c = build(t, b, nil, intOptions{OnRemove: func(key, _ int, cause cortado.Cause) {
			if cause == cortado.Invalidated {
				c.SetIfAbsent(key, 9)
			}
		}})
		began, tries := time.Now(), 0
		c.Compute(1, func(int, bool) (int, cortado.Op) {
			tries++
			if tries <= 3 {
				c.Set(1, tries)
			}
			return 0, cortado.Remove
		})
		kit.Equal(t, "time", time.Since(began), 0)
		got, _ := c.GetIfPresent(1)
		kit.Equal(t, "value", got, 9)
	})
}

func TestUpdateKeepsTheDeadline(t *testing.T) {
	count := func(n int, _ bool) (int, cortado.Op) { return n + 1, cortado.Update }
	for _, opts := range []options{
		{TTL: time.Minute},
		{TTL: time.Minute, IdleTTL: 45 * time.Second},
		{TTLFunc: func(string, int) time.Duration { return time.Minute }},
	} {
		each(t, opts, func(t *testing.T, r *rig) {
			for range 3 {
				r.Compute("k", count)
				kit.Advance(20*time.Second - 1)
			}
			r.has("k", 3)
			kit.Advance(3)
			kit.Equal(t, "Len at the end of the window", r.Len(), 0)

			r.Compute("k", count)
			r.Compute("k", func(n int, ok bool) (int, cortado.Op) {
				r.ExpireIn("k", time.Second) // between the read and the write
				return count(n, ok)
			})
			answer, _ := r.Peek("k")
			kit.Equal(t, "answer", answer, cortado.Answer[int]{Value: 2, Source: cortado.Hit, ExpiresIn: time.Second})
		})
	}
}
