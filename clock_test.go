package cortado_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestLoadTimeoutOnAMockSetBack(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		mock := clock.NewMock()
		r := newRig(t, b, options{Clock: mock})
		before := r.get("before")
		mock.Add(-time.Hour)
		after := r.get("after")
		mock.Add(time.Minute)
		kit.Fails(t, after, context.DeadlineExceeded)
		kit.Waits(t, before)
	})
}

func TestNoExpiryOutlastsTheLargestDuration(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		mock := clock.NewMock()
		r := newRig(t, b, options{Clock: mock, LoadTimeout: -1})
		r.Set("k", 1)
		load := r.get("other")
		mock.Add(cortado.Forever)
		kit.Gives(t, r.lookup("k"), cortado.Answer[int]{Value: 1, Source: cortado.Hit, Age: cortado.Forever - 1, ExpiresIn: cortado.Forever})
		kit.Waits(t, load)
	})
}

func TestMockIsNeverCoarse(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		mock := clock.NewMock()
		r := newRig(t, b, options{Clock: mock, TTL: time.Minute, ClockResolution: time.Second})
		r.Set("k", 1)
		r.has("k", 1)
		mock.Add(-time.Hour)
		r.Set("k", 2)
		r.has("k", 2)
	})
}

// A jumpy clock moves on by jump just before its next timer is set, as a mock
// does when the test's goroutine overtakes the cache's.
type jumpy struct {
	*clock.Mock
	jump atomic.Int64
}

func (j *jumpy) AfterFunc(d time.Duration, fn func()) *clock.Timer {
	j.Add(time.Duration(j.jump.Swap(0)))
	return j.Mock.AfterFunc(d, fn)
}

func (j *jumpy) Timer(d time.Duration) *clock.Timer {
	j.Add(time.Duration(j.jump.Swap(0)))
	return j.Mock.Timer(d)
}

func TestMockThatMovesWhileATimerIsSet(t *testing.T) {
	t.Run("LoadTimeout", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			mock := &jumpy{Mock: clock.NewMock()}
			r := newRig(t, "adaptive", options{Clock: mock})
			mock.jump.Store(int64(time.Second))
			got := r.get("k")
			kit.Advance(time.Second) // the mock sleeps as it moves
			mock.Add(59 * time.Second)
			kit.Fails(t, got, context.DeadlineExceeded)
		})
	})
	t.Run("StaleIfSlow", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			mock := &jumpy{Mock: clock.NewMock()}
			r := newRig(t, "adaptive", options{Clock: mock, TTL: time.Minute, StaleIfError: time.Hour, StaleIfSlow: time.Second, LoadTimeout: -1})
			r.Set("k", 1)
			mock.Add(time.Minute)
			mock.jump.Store(int64(time.Second))
			got := r.get("k")
			kit.Advance(time.Second)
			kit.Gives(t, got, 1)
		})
	})
}
