package timing

import (
	"math"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"
)

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

func advance(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestArithmeticSaturatesAtNever(t *testing.T) {
	equal(t, "Add", Add(Never-1, 2), Never)
	equal(t, "Add before the start", Add(-5, Never), Never-5)
	equal(t, "Deadline before the start", Deadline(-5, Never), Never)
	equal(t, "Between", Between(-5, 5), 10)
	equal(t, "Between, to Never", Between(5, Never), Never)
	equal(t, "Between, overflowing", Between(math.MinInt64, 5), Never)
}

func TestJitterForIsRepeatableAndWithinItsFraction(t *testing.T) {
	distinct := map[time.Duration]bool{}
	for i := range uint32(100) {
		d := JitterFor(time.Hour, 0.25, i, 7)
		equal(t, "the same entry's jitter", JitterFor(time.Hour, 0.25, i, 7), d)
		equal(t, "the jitter, within its bounds", min(max(d, 45*time.Minute), time.Hour), d)
		distinct[d] = true
	}
	equal(t, "distinct lifetimes", len(distinct), 100)
	equal(t, "Never", JitterFor(Never, 0.25, 1, 7), Never)
	equal(t, "0", JitterFor(0, 0.25, 1, 7), 0)
}

func TestRecentSharesAReadingForItsResolution(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := New(nil, time.Second)
		defer c.Stop()
		advance(5)
		c.Recent()
		advance(time.Second - 1)
		equal(t, "within the resolution", c.Recent(), 5)
		advance(1)
		equal(t, "after it", c.Recent(), c.Now())
	})
}

func TestAlarmRingsOnceAtItsEarliestTimeUntilStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var rings atomic.Int32
		a := New(nil, 0).NewAlarm(func() { rings.Add(1) })
		for _, at := range []int64{30, 10, 20} {
			a.Set(at)
		}
		advance(9)
		equal(t, "rings before its time", rings.Load(), 0)
		advance(1)
		equal(t, "rings at its time", rings.Load(), 1)
		advance(100)
		equal(t, "rings once it is clear", rings.Load(), 1)

		a.Set(200)
		a.Stop()
		a.Set(150)
		advance(100)
		equal(t, "rings after Stop", rings.Load(), 1)
	})
}

func TestWeakAlarmKeepsNothingAlive(t *testing.T) {
	owner := func() weak.Pointer[[64]byte] {
		owner := new([64]byte)
		New(nil, 0).NewWeakAlarm(func() { owner[0]++ }).Set(int64(time.Hour))
		return weak.Make(owner)
	}()
	for range 3 {
		runtime.GC()
	}
	equal(t, "the owner", owner.Value(), nil)
}
