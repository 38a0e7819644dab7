package refresh

import (
	"cmp"
	"time"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// Backoff says how long a value that failed to reload is left alone. The wait
// doubles with each failure, from Min to Max, and a success ends it.
type Backoff struct {
	Min time.Duration // 0 means one second, or Max if that is less; negative means no back-off
	Max time.Duration // 0 means one minute, or Min if that is more
}

func (b Backoff) validate() error {
	return cmp.Or(
		check.NotNegative("Backoff.Max", b.Max),
		check.That(b.Max == 0 || b.Min <= b.Max, "Backoff.Min (%v) must not exceed Backoff.Max (%v)", b.Min, b.Max),
	)
}

// wait returns the time to leave after the given number of failures, at least 1.
func (b Backoff) wait(failures int) time.Duration {
	if b.Min < 0 {
		return 0
	}
	longest := cmp.Or(b.Max, max(b.Min, time.Minute))
	first := cmp.Or(b.Min, min(longest, time.Second))
	if doublings := failures - 1; first <= longest>>doublings {
		return first << doublings
	}
	return longest
}

// resting reports whether it is too soon after a failure to reload the value seen.
func resting[K comparable, V any](b Backoff, seen memoize.Ref[K, V]) bool {
	failures, ago := seen.Failures()
	return failures > 0 && ago < b.wait(failures)
}
