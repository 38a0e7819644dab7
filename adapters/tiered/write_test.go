package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// writes are the ways to be rid of a key's value, for a cache tagged byInitial.
// Set stores what the origin would give after one change.
var writes = map[string]func(ctx context.Context, c *cache, key string) error{
	"Invalidate":    func(ctx context.Context, c *cache, key string) error { return c.Invalidate(ctx, key) },
	"InvalidateTag": func(ctx context.Context, c *cache, key string) error { return c.InvalidateTag(ctx, key[:1]) },
	"InvalidateAll": func(ctx context.Context, c *cache, _ string) error { return c.InvalidateAll(ctx) },
	"Set":           func(ctx context.Context, c *cache, key string) error { return c.Set(ctx, key, key+"@2") },
}

// eachWrite runs test for each of writes, under a name of its own.
func (f *fleet) eachWrite(test func(f *fleet, write func(c *cache, key string) error)) {
	for name, write := range writes {
		f.Log(name)
		g := newFleet(f.T, f.opts.Store)
		opts := f.opts
		opts.Name, opts.OnError, opts.Tags = g.opts.Name, g.opts.OnError, byInitial
		g.opts = opts
		test(g, func(c *cache, key string) error { return write(f.Context(), c, key) })
	}
}

// deafProcess hides the store's messages, so that only the store protects the test.
func (f *fleet) deafProcess() (*cache, *testserver.Spy) {
	opts, spy := f.opts, testserver.NewSpy(f.opts.Store)
	opts.Store = spy
	return open(f, f.load, opts), spy
}

func TestEarlierLoadCannotStoreAfterAWrite(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		for _, evict := range []bool{false, true} {
			f.eachWrite(func(f *fleet, write func(*cache, string) error) {
				slow, spy := f.deafProcess()
				finish := f.hold(slow, "k", nil)
				f.change()
				check(f, write(f.process(), "k"))
				for _, key := range []string{f.keys().Key("k"), f.keys().Tag(keyspace.HashTag("k")), f.keys().Head()} {
					// Whichever of these the write left as its fence.
					if held := must(f.opts.Store.Get(f.Context(), []string{key}))[0]; evict && held != nil && !sentBy(spy, held) {
						testserver.Evict(f, f.opts.Store, key)
					}
				}
				if got := must(finish()); got != "k@1" {
					f.Errorf("the caller that was already waiting got %q", got)
				}
				f.gets(slow, "k", "k@2")
				f.gets(f.process(), "k", "k@2")
			})
		}
	})
}

func sentBy(spy *testserver.Spy, value []byte) bool {
	return slices.ContainsFunc(spy.Writes(), func(w store.Write) bool { return string(w.Value) == string(value) })
}

func TestEarlierLoadCannotStoreAfterTheFenceHasExpired(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.LoadTimeout, f.opts.TTL = -1, time.Minute
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			slow, _ := f.deafProcess()
			finish := f.hold(slow, "k", nil)
			f.change()
			check(f, write(f.process(), "k"))
			time.Sleep(5 * time.Minute)
			must(finish())
			f.gets(f.process(), "k", "k@2")
		})
	})
}

func TestWriteBetweenTheLastCheckAndTheStore(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			slow, spy := f.deafProcess()
			writer := f.process()
			finish := f.hold(slow, "k", nil)
			spy.Intercept(func(writes []store.Write, forward func() error) error {
				if len(writes) > 0 && writes[0].Key == f.keys().Key("k") {
					f.change()
					if err := write(writer, "k"); err != nil {
						f.Error(err)
					}
				}
				return forward()
			})
			must(finish())
			f.gets(f.process(), "k", "k@2")
		})
	})
}

func TestLateCopiesOfALoadsWritesDoNothing(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			first, spy := f.deafProcess()
			spy.Intercept(func(_ []store.Write, forward func() error) error { return errors.Join(forward(), forward()) })
			f.gets(first, "k", "k@1")
			f.gets(f.process(), "k", "k@1")
			f.loaded("k", 1)
			f.change()
			check(f, write(f.process(), "k"))
			for _, late := range spy.Writes() {
				must(f.opts.Store.Set(f.Context(), []store.Write{late}))
			}
			f.gets(f.process(), "k", "k@2")
		})
	})
}

func TestWriterSeesItsOwnWriteAndJoinsNoOlderLoad(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			c := f.process()
			f.gets(c, "a", "a@1")
			finish := f.hold(c, "b", nil)
			f.change()
			check(f, write(c, "a"))
			f.gets(c, "a", "a@2")
			check(f, write(c, "b"))
			later := f.getAsync(c, "b")
			must(finish())
			if got := must(later.Await(f.Context())); got != "b@2" {
				f.Errorf("a later caller got %q", got)
			}
		})
	})
}

func TestSetSparesTheLoader(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		c := f.process()
		check(f, c.Set(f.Context(), "k", "set"))
		f.gets(c, "k", "set")
		f.gets(f.process(), "k", "set")
		f.loaded("k", 0)
	})
}

func TestOtherProcessesDropTheirCopies(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		if !f.broadcasts() {
			f.opts.LocalTTL = 20 * time.Millisecond
		}
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			loader, reader := f.process(), f.process()
			f.gets(loader, "k", "k@1")
			f.gets(reader, "k", "k@1")
			f.change()
			check(f, write(f.process(), "k"))
			f.comesToGet(loader, "k", "k@2")
			f.comesToGet(reader, "k", "k@2")
		})
	})
}

func TestLocalTTLBoundsStalenessWithoutMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.NewSpy(testserver.Memory(t)))
		reader := f.process()
		f.gets(reader, "k", "k@1")
		check(t, f.process().Set(t.Context(), "k", "new"))
		time.Sleep(5*time.Second - 1)
		f.gets(reader, "k", "k@1")
		time.Sleep(time.Nanosecond)
		f.gets(reader, "k", "new")
	})
}

func TestLocalCopyNeverOutlivesTheStoredOne(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.gets(f.process(), "k", "k@1")
		f.change()
		time.Sleep(f.opts.TTL - time.Second)
		late := f.process()
		f.gets(late, "k", "k@1")
		time.Sleep(time.Second - 1)
		f.gets(late, "k", "k@1")
		time.Sleep(time.Nanosecond)
		f.gets(late, "k", "k@2")
	})
}

func TestInvalidationSparesOtherKeysAndCaches(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.opts.Tags = byInitial
		c, sibling := f.process(), newFleet(f.T, f.opts.Store)
		sibling.opts.StoreTimeout = f.opts.StoreTimeout
		sibling.gets(sibling.process(), "a", "a@1")
		must(c.GetAll(f.Context(), []string{"a", "b1", "b2", "c"}))
		finish := f.hold(c, "d", nil)
		f.change()
		check(f, errors.Join(c.Invalidate(f.Context(), "a"), c.InvalidateTag(f.Context(), "b")))
		must(finish())
		for _, reader := range []*cache{c, f.process()} {
			f.getsAll(reader, "a@2", "b1@2", "b2@2", "c@1", "d@1")
		}
		check(f, c.InvalidateAll(f.Context()))
		sibling.gets(sibling.process(), "a", "a@1")
		sibling.loaded("a", 1)
	})
}

// churn pushes everything out of the head's log of tags.
func (f *fleet) churn(c *cache) {
	var wg sync.WaitGroup
	for tags := range slices.Chunk(numbered("churn", keyspace.LogSize), 16) {
		wg.Go(func() {
			for _, tag := range tags {
				if err := c.InvalidateTag(f.Context(), tag); err != nil {
					f.Error(err)
				}
			}
		})
	}
	wg.Wait()
}

func TestTagsThatHaveLeftTheLog(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.opts.Tags = byInitial
		writer, _ := f.deafProcess()
		slow, _ := f.deafProcess()
		f.getsAll(writer, "a@1", "b@1", "c@1", "d@1", "e@1")
		check(f, writer.Set(f.Context(), "s", "s@1"))
		finishInvalidated, finishSpared := f.hold(slow, "a2", nil), f.hold(slow, "e2", nil)
		f.change()
		for _, tag := range []string{"a", "b"} {
			check(f, writer.InvalidateTag(f.Context(), tag))
		}
		f.churn(writer)
		for _, tag := range []string{"b", "c"} {
			testserver.Evict(f, f.opts.Store, f.keys().Tag(keyspace.HashTag(tag)))
		}
		must(finishInvalidated())
		must(finishSpared())
		f.gets(writer, "b2", "b2@2") // this gives b a mark again

		reader, spy := f.deafProcess()
		if f.getsAll(reader, "d@1", "e@1", "e2@1", "s@1"); spy.Gets.Load() != 2 {
			f.Errorf("%d reads, want one for the entries and one for their tags", spy.Gets.Load())
		}
		f.getsAll(reader, "a@2", "a2@2", "b@2", "c@2")
	})
}

func TestSetThatCannotStoreStillInvalidates(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.MaxValueBytes = 10
		f.opts.Tags = func(_, value string) []string { return numbered("t", 1025*strings.Count(value, "!")) }
		c := f.process()
		for i, value := range []string{"far too large", "tags!"} {
			f.gets(c, "k", fmt.Sprint("k@", i+1))
			f.change()
			if err := c.Set(f.Context(), "k", value); !errors.Is(err, external.ErrTooLarge) {
				f.Errorf("got %v", err)
			}
			f.gets(f.process(), "k", fmt.Sprint("k@", i+2))
		}
	})
}

// Once a write has returned, a read that goes to the store never gets an older value.
func TestNoOlderValueUnderContention(t *testing.T) {
	slow.Test(t)
	onEachStore(t, func(f *fleet) {
		var origin, floor atomic.Int64
		opts := tiered.Options[string, int64]{
			Name: f.opts.Name, Store: f.opts.Store, StoreTimeout: f.opts.StoreTimeout, OnError: f.errs.Add,
			LocalTTL: time.Nanosecond, Tags: func(string, int64) []string { return []string{"tag"} },
		}
		load := func(context.Context, string) (int64, error) {
			defer time.Sleep(200 * time.Microsecond)
			return origin.Load(), nil
		}
		ctx, stop := context.WithCancel(f.Context())
		var readers sync.WaitGroup
		for range 3 {
			c := open(f, load, opts) // one caller each, so that none joins an older load
			readers.Go(func() {
				for ctx.Err() == nil {
					if least := floor.Load(); must(c.Get(f.Context(), "k")) < least {
						f.Error("a value from before write " + strconv.FormatInt(least, 10) + " came back")
					}
				}
			})
		}
		writer := open(f, load, opts)
		for i := range 120 {
			version := origin.Add(1)
			check(f, []func() error{
				func() error { return writer.Invalidate(ctx, "k") },
				func() error { return writer.InvalidateTag(ctx, "tag") },
				func() error { return writer.Set(ctx, "k", version) },
				func() error { return writer.InvalidateAll(ctx) },
			}[i%4]())
			floor.Store(version)
			time.Sleep(time.Duration(i%7) * 300 * time.Microsecond)
		}
		stop()
		readers.Wait()
		f.reported(nil)
	})
}
