package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMaxLoadsLimitsTheLoaderAndNotTheStore(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.gets(f.process(), "stored", "stored@1")
		f.opts.MaxLoads, f.opts.MaxQueued = 1, 1
		c, other := f.process(), f.process()
		finish, elsewhere := f.hold(c, "running", nil), f.hold(other, "elsewhere", nil)
		queued, waiting := f.getAsync(c, "queued"), f.getAsync(c, "elsewhere")
		synctest.Wait()
		f.takes(0, 0, func() {
			f.gets(c, "stored", "stored@1")
			f.fails(c, "refused", tiered.ErrOverloaded)
		})
		must(elsewhere())
		must(waiting.Await(f.Context()))
		f.takes(0, time.Millisecond, func() { f.gets(other, "refused", "refused@1") }) // its lease was given up
		must(finish())
		must(queued.Await(f.Context()))
		f.getsAll(c, "a@1", "b@1", "c@1", "d@1", "e@1")
	})
}

func TestOverloadKeepsTheOriginBusyWithLoadsThatSucceed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.MaxLoads = 4
		f.loadsTake(time.Second)
		c := f.process()
		var callers sync.WaitGroup
		var served atomic.Int64
		for i := range 8 * 180 { // twice what the origin can serve, for three minutes
			callers.Go(func() {
				if _, err := c.Get(t.Context(), fmt.Sprint(i)); err == nil {
					served.Add(1)
				} else if !errors.Is(err, cortado.ErrOverloaded) {
					t.Error(err)
				}
			})
			time.Sleep(time.Second / 8)
		}
		if served.Load() < 4*180*9/10 {
			t.Errorf("%d were served", served.Load())
		}
		callers.Wait()
	})
}

func TestQueuedRefreshDoesNotHoldUpAnotherProcess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.TTL, f.opts.RefreshAfter, f.opts.MaxLoads = 10*time.Second, 9*time.Second, 1
		busy, other := f.process(), f.process()
		f.gets(busy, "k", "k@1")
		f.change()
		time.Sleep(f.opts.RefreshAfter)
		f.loadsTake(time.Second)
		for caller := range 2 { // between them, they always have a load in the queue
			go func() {
				for n := 0; t.Context().Err() == nil; n++ {
					_, _ = busy.Get(t.Context(), fmt.Sprint(caller, "-", n))
				}
			}()
		}
		synctest.Wait()
		f.gets(busy, "k", "k@1")
		time.Sleep(time.Second)
		f.takes(0, 4*time.Second, func() { f.gets(other, "k", "k@2") })
		f.loaded("k", 2)
	})
}

// Each process runs a loader that reads a key which the other has leased and queued.
func TestMaxLoadsCannotDeadlockTheFleet(t *testing.T) {
	slow.Test(t)
	onEachStore(t, func(f *fleet) {
		f.opts.MaxLoads, f.opts.LoadTimeout = 1, 20*time.Second
		for _, batches := range []bool{false, true} {
			f.opts.Name = testserver.Name()
			inner := numbered(fmt.Sprint("inner-", batches), 2)
			running, queued := make(chan struct{}), make(chan struct{})
			var processes [2]*cache
			var gets []*future.Future[string]
			for i := range processes {
				load := func(ctx context.Context, key string) (string, error) {
					if slices.Contains(inner, key) {
						return f.load(ctx, key)
					}
					running <- struct{}{}
					<-queued
					return processes[i].Get(ctx, inner[1-i])
				}
				if opts := f.opts; batches {
					opts.LoadAll = func(ctx context.Context, keys []string) (map[string]string, error) {
						value, err := load(ctx, keys[0])
						return map[string]string{keys[0]: value}, err
					}
					processes[i] = open(f, nil, opts)
				} else {
					processes[i] = open(f, load, opts)
				}
				gets = append(gets, f.getAsync(processes[i], fmt.Sprint("outer", i)))
				<-running
				gets = append(gets, f.getAsync(processes[i], inner[i]))
				testserver.Eventually(f, "the key is leased", func() bool {
					return must(f.opts.Store.Get(f.Context(), []string{f.keys().Key(inner[i])}))[0] != nil
				})
			}
			close(queued)
			got, err := future.All(gets...).Await(f.Context())
			if want := []string{inner[1] + "@1", inner[0] + "@1", inner[0] + "@1", inner[1] + "@1"}; !slices.Equal(got, want) {
				f.Fatalf("got %q, %v; want %q", got, err, want)
			}
			f.loaded(inner[0], 1)
			f.loaded(inner[1], 1)
		}
	})
}

func TestQueuedLoadLetsAnotherProcessLoadAndThenWaitsForIt(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.MaxLoads = 1
		c := f.process()
		finishRunning := f.hold(c, "running", nil)
		queued := f.getAsync(c, "k")
		synctest.Wait()
		var finishElsewhere func() (string, error)
		f.takes(0, 200*time.Millisecond, func() { finishElsewhere = f.hold(f.process(), "k", nil) })
		must(finishRunning())
		synctest.Wait()
		f.takes(0, 0, func() { f.gets(c, "next", "next@1") }) // it has given back its turn
		must(finishElsewhere())
		if got, err := queued.Await(f.Context()); got != "k@1" {
			f.Errorf("got %q, %v; want k@1", got, err)
		}
		f.loaded("k", 1)
		if loads := c.Stats().Loads; loads != 2 {
			f.Errorf("it counted %d loads, want 2", loads)
		}
	})
}

func TestBusyFleetStillLoadsEachKeyOnce(t *testing.T) {
	slow.Test(t)
	inBubble(t, func(f *fleet) {
		f.opts.MaxLoads = 2
		f.loadsTake(300 * time.Millisecond)
		keys := numbered("k", 60)
		var gets []*future.Future[string]
		for range 4 {
			c := f.slowProcess()
			for _, key := range keys {
				gets = append(gets, f.getAsync(c, key))
			}
		}
		f.takes(0, 5*time.Second, func() { must(future.All(gets...).Await(f.Context())) }) // one process alone needs 9
		reader := f.process()
		for _, key := range keys {
			f.gets(reader, key, key+"@1")
			f.loaded(key, 1)
		}
	})
}

func TestQueuedReloadDoesNotBuildOnAnInvalidatedValue(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.MaxLoads, f.opts.StaleIfError = 1, time.Hour
		f.opts.Reload = func(_ context.Context, _, old string) (string, error) { return old + "+", nil }
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			c := f.process()
			f.gets(c, "k", "k@1")
			time.Sleep(f.opts.TTL)
			finish, queued := f.hold(c, "running", nil), f.getAsync(c, "k")
			time.Sleep(time.Second)
			f.change()
			check(f, write(f.process(), "k"))
			must(finish())
			must(queued.Await(f.Context()))
			f.gets(f.process(), "k", "k@2")
		})

		c := f.process()
		f.gets(c, "k", "k@1")
		time.Sleep(f.opts.TTL)
		finish, queued := f.hold(c, "running", nil), f.getAsync(c, "k")
		time.Sleep(time.Second)
		must(finish())
		must(queued.Await(f.Context()))
		f.gets(f.process(), "k", "k@1+")
	})
}
