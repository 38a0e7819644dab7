package tiered_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

// counting is a Broadcaster that counts what is published.
type counting struct {
	store.Store
	store.Broadcaster
	published atomic.Int64
}

func (s *counting) Publish(ctx context.Context, channel, message string) error {
	s.published.Add(1)
	return s.Broadcaster.Publish(ctx, channel, message)
}

const roundTrip = time.Millisecond

// distant gives f a store with messages that takes a round trip for each call, and has a head.
func (f *fleet) distant() (*testserver.Spy, *counting) {
	shared := testserver.Memory(f)
	spy := testserver.NewSpy(shared)
	s := &counting{Store: spy, Broadcaster: shared}
	f.opts.Store = s
	f.gets(f.process(), "first", "first@1")
	synctest.Wait()
	spy.Intercept(func(_ []store.Write, forward func() error) error { time.Sleep(roundTrip); return forward() })
	spy.Gets.Store(0)
	spy.Sets.Store(0)
	return spy, s
}

func TestMissTakesThreeRoundTripsAndNoMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, nil)
		spy, s := f.distant()
		f.loadsTake(time.Second)
		f.takes(time.Second, time.Second+3*roundTrip, func() { f.gets(f.process(), "k", "k@1") })
		if synctest.Wait(); spy.Gets.Load()+spy.Sets.Load() != 3 {
			t.Errorf("%d reads and %d writes", spy.Gets.Load(), spy.Sets.Load())
		}
		f.opts.Tags = byInitial
		f.takes(time.Second, time.Second+3*roundTrip, func() { f.gets(f.process(), "tagged", "tagged@1") })
		if time.Sleep(time.Second); s.published.Load() != 0 {
			t.Errorf("%d messages, though nobody waited", s.published.Load())
		}
	})
}

func TestColdGetAllSharesItsRoundTrips(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, nil)
		spy, s := f.distant()
		must(f.process().GetAll(t.Context(), numbered("k", 200)))
		if calls := spy.Gets.Load() + spy.Sets.Load() + s.published.Load(); calls > 4 {
			t.Errorf("%d calls of the store", calls)
		}
	})
}

func TestTrustedHeadEndsWithAMessageOrItsTTL(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.HeadTTL, f.opts.LocalTTL = time.Minute, time.Second
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			writer, reader := f.process(), f.process()
			f.getsAll(writer, "k@1", "own@1")
			f.getsAll(reader, "k@1", "own@1")
			f.change()
			check(f, write(writer, "k"))
			if !f.broadcasts() {
				time.Sleep(f.opts.HeadTTL)
			}
			f.gets(reader, "k", "k@2")
			f.gets(writer, "own", must(f.process().Get(f.Context(), "own")))
			check(f, write(writer, "own"))
			f.gets(writer, "own", "own@2")
		})
	})
}
