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
	Min time.Duration // 0 means a tenth of Max, up to a second; negative means no back-off
	Max time.Duration // 0 means a minute, or Min if that is more
}

// For returns b with its defaults filled in for a value that is reloaded every
// period anyway, so that Max defaults to no more than that.
func (b Backoff) For(period time.Duration) Backoff {
	b.Max = cmp.Or(b.Max, max(b.Min, min(period, time.Minute)))
	b.Min = cmp.Or(b.Min, min(max(1, b.Max/10), time.Second))
	return b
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
	b = b.For(memoize.Forever)
	if doublings := failures - 1; b.Min <= b.Max>>doublings {
		return b.Min << doublings
	}
	return b.Max
}

// resting reports whether it is too soon to reload a value whose last of so many failures was ago.
func (b Backoff) resting(failures int, ago time.Duration) bool {
	return failures > 0 && ago < b.wait(failures)
}
