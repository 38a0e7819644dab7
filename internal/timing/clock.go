// Package timing turns a clock.Clock into a timeline of plain integers, with
// alarms that cost nothing while there is nothing to wake for.
package timing

import (
	"math"
	"math/rand/v2"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"
)

// Never is later than every time.
const Never = math.MaxInt64

const unread = math.MinInt64

// Add returns t+d for d >= 0, or Never if that overflows.
func Add(t int64, d time.Duration) int64 {
	if sum := t + int64(d); sum >= t {
		return sum
	}
	return Never
}

// Deadline is Add, except that the largest Duration never ends, even on a mock
// clock that has been set back.
func Deadline(t int64, d time.Duration) int64 {
	if d == Never {
		return Never
	}
	return Add(t, d)
}

// Between returns the time from t to deadline, which is the largest Duration for Never.
func Between(t, deadline int64) time.Duration {
	if d := deadline - t; deadline != Never && (d >= 0) == (deadline >= t) {
		return time.Duration(d)
	}
	return Never
}

// Shorten returns d less the given fraction of it, and at least 1.
func Shorten(d time.Duration, fraction float64) time.Duration {
	return max(1, d-time.Duration(fraction*float64(d)))
}

// Jitter returns d shortened at random by up to the given fraction.
func Jitter(d time.Duration, fraction float64) time.Duration {
	return Shorten(d, rand.Float64()*fraction)
}

// JitterFor is Jitter for the entry with this hash and time of writing. The share is as
// good as random, but can be worked out again, in any process. So an entry's refresh
// comes early by as much as its expiry. A d that is Never, or not positive, stays as it is.
func JitterFor(d time.Duration, fraction float64, hash uint32, written int64) time.Duration {
	if d == Never || d <= 0 {
		return d
	}
	x := (uint64(written) ^ uint64(hash)<<32 ^ uint64(hash)) * 0x9e3779b97f4a7c15
	x = (x ^ x>>32) * 0x9e3779b97f4a7c15
	return Shorten(d, fraction*float64(x>>32)/math.MaxUint32)
}

// InBubble reports whether the caller runs under testing/synctest, whose time has
// no monotonic reading. Users test their caches in bubbles, and what a bubble makes must
// not be touched from outside it, as a cleanup that the collector runs would.
func InBubble() bool {
	now := time.Now()
	return now == now.Round(0) //nolint:staticcheck // Equal would ignore the very difference
}

// Clock tells time in nanoseconds since it was made. A mock can be set backwards,
// so zero and negative times are ordinary. It is safe for concurrent use.
type Clock struct {
	source     clock.Clock
	base       time.Time
	real       bool
	resolution time.Duration
	recent     atomic.Int64 // a reading less than resolution old, or unread
	forget     *Alarm       // sets recent to unread; nil with no resolution
}

// New returns a Clock on source, or on the real clock if that is nil.
// A positive resolution is how long Recent may reuse a reading. It does not apply
// to a mock, which can jump either way before an alarm has run.
func New(source clock.Clock, resolution time.Duration) *Clock {
	if source == nil {
		source = clock.New()
	}
	if _, mock := source.(*clock.Mock); mock {
		resolution = 0
	}
	c := &Clock{
		source:     source,
		base:       source.Now(),
		real:       reflect.TypeOf(source) == reflect.TypeOf(clock.New()),
		resolution: resolution,
	}
	c.recent.Store(unread)
	if resolution > 0 {
		c.forget = c.NewAlarm(func() { c.recent.Store(unread) })
	}
	return c
}

// Source returns the clock underneath.
func (c *Clock) Source() clock.Clock { return c.source }

// Now returns the exact time, which is before Never. Since reads one system clock,
// where Now reads two.
func (c *Clock) Now() int64 {
	if c.real {
		return int64(time.Since(c.base))
	}
	return min(int64(c.source.Since(c.base)), Never-1)
}

// Monotonic reports whether the time is sure never to go back.
func (c *Clock) Monotonic() bool { return c.real }

// Recent returns the time to within the resolution.
//
// The usual coarse clock is a ticker that stores the time, but a ticker runs
// while the cache is idle. Here a reader takes the reading and an alarm forgets it.
func (c *Clock) Recent() int64 {
	if now := c.recent.Load(); now != unread {
		return now
	}
	return c.read()
}

func (c *Clock) read() int64 {
	if c.resolution <= 0 {
		if c.real { // as in Now, which would be one more call on every hit
			return int64(time.Since(c.base))
		}
		return c.Now()
	}
	now := c.Now()
	if c.recent.CompareAndSwap(unread, now) {
		c.forget.Set(Add(now, c.resolution))
	}
	return now
}

// Time returns t as the source would tell it, or the zero Time for Never.
func (c *Clock) Time(t int64) time.Time {
	if t == Never {
		return time.Time{}
	}
	return c.base.Add(time.Duration(t))
}

// Deadline returns t as a context's deadline. Only the real clock has one to
// give: a network library would compare a mock's time with the real time.
func (c *Clock) Deadline(t int64) (time.Time, bool) {
	if !c.real || t == Never {
		return time.Time{}, false
	}
	return c.Time(t), true
}

// Stop releases the timer behind Recent, which must not be relied on afterwards.
func (c *Clock) Stop() {
	if c.forget != nil {
		c.forget.Stop()
	}
}
