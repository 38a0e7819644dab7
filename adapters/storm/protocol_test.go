package storm_test

import (
	"context"
	"math"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/storm"
)

func TestMissGivesOneTurnAndHoldsTheRestUntilPut(t *testing.T) {
	onEachBackend(t, options{}, func(t *testing.T, r *rig) {
		r.get("k").is(turn)
		a, b := r.get("k").is(blocked), r.get("k").is(blocked)
		equal(t, "InFlight", r.Stats().InFlight, 1)
		r.put("k", 7, time.Hour)
		a.is(7) // with no time passing: they are signalled, and do not poll
		b.is(7)
		equal(t, "InFlight", r.Stats().InFlight, 0)
	})
}

func TestGracePeriodBeginsExactly(t *testing.T) {
	onEachBackend(t, options{}, func(_ *testing.T, r *rig) {
		r.put("k", 7, time.Minute)
		time.Sleep(50*time.Second - 1)
		r.get("k").is(7)
		time.Sleep(time.Nanosecond)
		r.get("k").is(turn)
		r.get("k").is(7)
		r.put("k", 8, time.Minute)
		r.get("k").is(8)
	})
}

func TestRenewalIsHandedOutOnceEachGraceInterval(t *testing.T) {
	onEachBackend(t, options{}, func(_ *testing.T, r *rig) {
		r.put("k", 7, 10*time.Second)
		for range 10 {
			r.get("k").is(turn)
			time.Sleep(time.Second - 1)
			r.get("k").is(7)
			time.Sleep(time.Nanosecond)
		}
	})
}

func TestMissIsHandedToOneWaiterEachGraceInterval(t *testing.T) {
	onEachBackend(t, options{}, func(t *testing.T, r *rig) {
		r.get("k").is(turn)
		waiters := []*call{r.get("k"), r.get("k"), r.get("k")}
		for i, next := range waiters {
			time.Sleep(time.Second - 1)
			next.is(blocked)
			time.Sleep(time.Nanosecond)
			next.is(turn)
			for _, later := range waiters[i+1:] {
				later.is(blocked)
			}
			equal(t, "InFlight", r.Stats().InFlight, 1)
		}
		time.Sleep(time.Second)
		r.get("k").is(turn)
	})
}

func TestFullFanOutReturnsTheEntryInItsGracePeriod(t *testing.T) {
	onEachBackend(t, options{FanOut: 1}, func(_ *testing.T, r *rig) {
		r.put("k", 7, 5*time.Second)
		r.get("other").is(turn)
		r.get("k").is(7)
		r.put("other", 1, time.Hour)
		r.get("k").is(turn)
	})
}

func TestFanOutIsCheckedFirst(t *testing.T) {
	onEachBackend(t, options{FanOut: 2}, func(_ *testing.T, r *rig) {
		r.put("old", 7, 9*time.Second)
		r.get("old").is(turn)
		r.get("cold").is(turn)
		time.Sleep(3 * time.Second) // past the grace interval, which frees no slot
		r.get("old").is(7)
		again := r.get("cold").is(blocked)
		r.put("old", 8, time.Hour)
		again.is(turn)
	})
}

func TestWhatFreesASlot(t *testing.T) {
	for name, free := range map[string]func(*rig){
		"Put":            func(r *rig) { r.put("a", 1, time.Hour) },
		"an expired Put": func(r *rig) { r.put("a", 1, 0) },
		"Delete":         func(r *rig) { r.Delete("a") },
		"GiveUp":         func(r *rig) { r.GiveUp("a") },
		"InFlightTTL":    func(*rig) { time.Sleep(time.Nanosecond) },
	} {
		t.Run(name, func(t *testing.T) {
			onEachBackend(t, options{FanOut: 1}, func(t *testing.T, r *rig) {
				r.get("a").is(turn)
				time.Sleep(5 * time.Second)
				b, c := r.get("b"), r.get("c")
				time.Sleep(5*time.Second - 1)
				r.GiveUp("b") // not in flight
				b.is(blocked)
				free(r)
				b.is(turn)
				c.is(blocked)
				equal(t, "errors reported", len(r.errors()), 0)
			})
		})
	}
}

func TestWaiterForASlotIsAnsweredByAPutOfItsKey(t *testing.T) {
	onEachBackend(t, options{FanOut: 1}, func(_ *testing.T, r *rig) {
		r.get("a").is(turn)
		b, c := r.get("b"), r.get("c")
		r.put("c", 3, time.Hour)
		c.is(3)
		b.is(blocked)
	})
}

func TestSlotsGoToTheLongestWait(t *testing.T) {
	with(t, options{FanOut: 1}, func(_ *testing.T, r *rig) {
		r.put("renewable", 7, 5*time.Second)
		r.get("0").is(turn)
		var waiters []*call
		for i := range 10 {
			waiters = append(waiters, r.get(strconv.Itoa(i+1)))
		}
		for i, w := range waiters {
			w.is(blocked)
			r.put(strconv.Itoa(i), i, time.Hour)
			r.get("renewable").is(7)
			w.is(turn)
		}
	})
}

func TestGiveUpKeepsTheEntryAndPassesTheTurn(t *testing.T) {
	onEachBackend(t, options{}, func(t *testing.T, r *rig) {
		r.put("k", 7, 5*time.Second)
		r.get("k").is(turn)
		r.GiveUp("k")
		r.get("k").is(turn)
		r.get("k").is(7)

		r.get("cold").is(turn)
		a, b := r.get("cold"), r.get("cold")
		r.GiveUp("cold")
		a.is(turn)
		b.is(blocked)
		equal(t, "errors reported", len(r.errors()), 0)
	})
}

func TestDeleteRemovesTheEntryAndTheMark(t *testing.T) {
	onEachBackend(t, options{}, func(_ *testing.T, r *rig) {
		r.put("k", 7, 5*time.Second)
		r.get("k").is(turn)
		r.Delete("k")
		r.get("k").is(turn)
		w := r.get("k").is(blocked)
		r.Delete("k")
		w.is(turn)
	})
}

func TestMarkOutlivesItsEntry(t *testing.T) {
	for name, lose := range map[string]func(*rig){
		"expired":    func(*rig) { time.Sleep(500 * time.Millisecond) },
		"evicted":    func(r *rig) { r.put("other", 1, time.Hour) },
		"overflowed": func(r *rig) { r.UpdateUsage("k", 1); r.UpdateUsage("k", math.MaxUint64) },
	} {
		t.Run(name, func(t *testing.T) {
			with(t, options{Capacity: 1}, func(_ *testing.T, r *rig) {
				r.put("k", 7, 500*time.Millisecond)
				r.get("k").is(turn)
				lose(r)
				r.get("k").is(blocked)
			})
		})
	}
}

func TestTimeoutCountsFromTheWaitersOwnGet(t *testing.T) {
	onEachBackend(t, options{GraceInterval: 10 * time.Second}, func(_ *testing.T, r *rig) {
		r.get("k").is(turn)
		time.Sleep(2 * time.Second)
		first, second := r.get("k"), r.get("k")
		time.Sleep(time.Second)
		third := r.get("k")
		time.Sleep(9*time.Second - 1)
		first.is(turn)
		second.is(blocked)
		time.Sleep(time.Nanosecond)
		second.is(timedOut)
		third.is(blocked)
		time.Sleep(time.Second)
		third.is(timedOut)
	})
}

func TestTimeoutCoversWaitingForASlotAndATurnBeatsIt(t *testing.T) {
	onEachBackend(t, options{FanOut: 1}, func(_ *testing.T, r *rig) {
		r.get("a").is(turn)
		b, c := r.get("b"), r.get("c")
		time.Sleep(10*time.Second - 1)
		b.is(blocked)
		c.is(blocked)
		time.Sleep(time.Nanosecond) // a's mark lapses at the very moment that both run out of time
		b.is(turn)
		c.is(timedOut)
	})
}

func TestWaiterObeysItsContext(t *testing.T) {
	onEachBackend(t, options{FanOut: 1}, func(_ *testing.T, r *rig) {
		r.get("a").is(turn)
		forKey, forSlot, patient := r.get("a"), r.get("b"), r.get("c")
		forKey.leave()
		forSlot.leave()
		forKey.is(left)
		forSlot.is(left)
		r.GiveUp("a")
		patient.is(turn)
	})
}

func TestTurnIsNotLostToAWaiterThatIsLeaving(t *testing.T) {
	with(t, options{FanOut: 1}, func(_ *testing.T, r *rig) {
		for range 100 {
			r.get("k").is(turn)
			leaving, next := r.get("k"), r.get("k")
			leaving.leave()
			r.GiveUp("k")
			leaving.is(left)
			next.is(turn)
			r.GiveUp("k")
		}
	})
}

func TestContextThatIsOverGetsNoTurn(t *testing.T) {
	with(t, options{}, func(t *testing.T, r *rig) {
		over, cancel := context.WithCancel(t.Context())
		cancel()
		r.put("renewable", 7, time.Second)
		r.call(func(context.Context) (entry, error) { return r.Get(over, "renewable") }).is(7)
		r.call(func(context.Context) (entry, error) { return r.Get(over, "cold") }).is(left)
		equal(t, "InFlight", r.Stats().InFlight, 0)
	})
}

func TestClose(t *testing.T) {
	onEachBackend(t, options{FanOut: 1}, func(t *testing.T, r *rig) {
		r.put("k", 7, time.Hour)
		r.get("a").is(turn)
		forKey, forSlot := r.get("a"), r.get("b")
		equal(t, "Close", r.Close(), nil)
		forKey.is(closed)
		forSlot.is(closed)
		r.put("k", 8, time.Hour)
		r.Delete("k")
		r.GiveUp("a")
		r.UpdateUsage("k", 1)
		r.get("k").is(closed)
		equal(t, "Len", r.Len(), 0)
		equal(t, "a second Close", r.Close(), nil)
	})
}

func TestKeyThatEqualsNothingIsRefused(t *testing.T) {
	c, err := storm.New(storm.Options[float64, int]{})
	equal(t, "New", err, nil)
	defer c.Close()
	if _, err := c.Get(t.Context(), math.NaN()); err == nil || c.Stats().InFlight != 0 || err == storm.ErrNoSuchEntry { //nolint:errorlint // it is never wrapped
		t.Errorf("Get returned %v, want a refusal", err)
	}
}

func TestStats(t *testing.T) {
	with(t, options{RecordStats: true}, func(t *testing.T, r *rig) {
		r.get("k").is(turn)
		r.get("k")
		time.Sleep(time.Millisecond)
		r.put("k", 7, time.Hour)
		r.get("k").is(7)
		r.get("other").is(turn)
		r.GiveUp("other")
		s := r.Stats()
		equal(t, "hits, misses, shared, loads, failures", [5]uint64{s.Hits, s.Misses, s.SharedLoads, s.Loads, s.LoadFailures}, [5]uint64{1, 3, 1, 2, 1})
		equal(t, "LoadTime", s.LoadTime, time.Millisecond)
	})
}

func TestWaitersOnAMockClock(t *testing.T) {
	mock := clock.NewMock()
	with(t, options{Clock: mock, FanOut: 2}, func(_ *testing.T, r *rig) {
		r.get("a").is(turn) // marked at Unix time 0
		again := r.get("a")
		mock.Add(time.Second - 1)
		again.is(blocked)
		mock.Add(1)
		again.is(turn)
		r.get("b").is(turn)
		c, d, e := r.get("c"), r.get("d"), r.get("e")
		mock.Add(10*time.Second - 1)
		c.is(blocked)
		mock.Add(1)
		c.is(turn)
		d.is(turn)
		e.is(timedOut)
	})
}

// late is a clock whose timers have never fired yet.
type late struct{ *clock.Mock }

func (late) AfterFunc(d time.Duration, fn func()) *clock.Timer {
	return clock.NewMock().AfterFunc(d, fn)
}

func TestHitBeatsTheTimeout(t *testing.T) {
	now := late{clock.NewMock()}
	with(t, options{Clock: now, FanOut: 1}, func(_ *testing.T, r *rig) {
		r.get("k").is(turn)
		w := r.get("k")
		now.Add(time.Minute)
		r.put("k", 7, time.Hour)
		w.is(7)
	})
}

// The model is the rules of Get, written out. Steps of half a second land on
// every boundary. On the late clock, nothing can depend on a timer.
func TestGetFollowsTheRules(t *testing.T) {
	const period, interval, ttl, fanOut = 4 * time.Second, time.Second, 3 * time.Second, 3
	run := func(t *testing.T, opts options, pass func(time.Duration)) {
		opts.GracePeriod, opts.GraceInterval, opts.InFlightTTL, opts.FanOut = period, interval, ttl, fanOut
		onEachBackend(t, opts, func(t *testing.T, r *rig) {
			random := rand.New(rand.NewPCG(1, 2))
			entries, marks, seen := map[string]entry{}, map[string]time.Time{}, map[[2]int]int{}
			for step := range 2000 {
				now, key := r.now(), strconv.Itoa(random.IntN(6))
				for k, at := range marks {
					if now.Sub(at) >= ttl {
						delete(marks, k)
					}
				}
				switch op := random.IntN(20); {
				case op < 3:
					pass(500 * time.Millisecond)
				case op < 6:
					entries[key] = entry{Value: step, ExpiresAt: now.Add(time.Duration(random.IntN(8)) * time.Second)}
					r.Put(key, entries[key])
					delete(marks, key)
				case op == 6:
					r.Delete(key)
					delete(entries, key)
					delete(marks, key)
				case op == 7:
					r.GiveUp(key)
					delete(marks, key)
				default:
					e := entries[key]
					at, inFlight := marks[key]
					want, found := blocked, 0
					if now.Before(e.ExpiresAt) {
						want, found = e.Value, 1
					}
					if len(marks) < fanOut && !now.Before(e.ExpiresAt.Add(-period)) && (!inFlight || now.Sub(at) >= interval) {
						want, marks[key] = turn, now
					}
					seen[[2]int{found, min(want, 0)}]++
					if c := r.get(key).is(want); want == blocked {
						c.leave()
						c.is(left)
					}
				}
			}
			equal(t, "kinds of outcome seen", len(seen), 4)
		})
	}
	t.Run("real clock", func(t *testing.T) { run(t, options{}, time.Sleep) })
	now := late{clock.NewMock()}
	t.Run("late clock", func(t *testing.T) { run(t, options{Clock: now}, now.Add) })
}

func TestKeyKeepsItsPlaceForASlotWhenAWaiterLeaves(t *testing.T) {
	with(t, options{FanOut: 1}, func(_ *testing.T, r *rig) {
		r.get("holder").is(turn)
		hasty, other, patient := r.get("k"), r.get("other"), r.get("k")
		hasty.leave()
		hasty.is(left)
		r.GiveUp("holder")
		patient.is(turn)
		other.is(blocked)
	})
}
