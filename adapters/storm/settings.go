package storm

import (
	"math"
	"time"

	"github.com/cortado-cache/cortado/internal/check"
)

// Settings are [Options] in whole numbers, as the AWS Encryption SDK takes them
// and as a configuration file can hold them. Zero means the default.
type Settings struct {
	GracePeriod   int64
	GraceInterval int64
	InFlightTTL   int64
	TimeUnits     TimeUnits // of the three above, and nothing else; "" means Seconds

	FanOut   int
	Capacity int64 // negative means store nothing

	// These two are checked, and every value is met without being used: waiters
	// are signalled at once, and each Get drops all the expired entries.
	SleepMilli  int64 // the longest that a waiter may overlook a change; 0 means 20
	PruningTail int   // how many of the least recently used a Get must prune; 0 means 1
}

// TimeUnits is the unit of the durations in [Settings].
type TimeUnits string

// The time units.
const (
	Seconds      TimeUnits = "Seconds"
	Milliseconds TimeUnits = "Milliseconds"
)

// FromSettings returns the Options that s stands for, or an error that names the
// bad setting. [New] checks that the durations agree with each other.
func FromSettings[K comparable, V any](s Settings) (Options[K, V], error) {
	unit := time.Second
	if s.TimeUnits == Milliseconds {
		unit = time.Millisecond
	}
	fits := func(field string, n int64) error {
		most := math.MaxInt64 / int64(unit)
		return check.That(n >= 0 && n <= most, "%s must be from 0 to %d, got %d", field, most, n)
	}
	if err := check.First("storm",
		check.That(s.TimeUnits == "" || s.TimeUnits == Seconds || s.TimeUnits == Milliseconds,
			"TimeUnits must be %s or %s, got %q", Seconds, Milliseconds, s.TimeUnits),
		fits("GracePeriod", s.GracePeriod),
		fits("GraceInterval", s.GraceInterval),
		fits("InFlightTTL", s.InFlightTTL),
		check.NotNegative("FanOut", s.FanOut),
		check.NotNegative("SleepMilli", s.SleepMilli),
		check.NotNegative("PruningTail", s.PruningTail),
	); err != nil {
		return Options[K, V]{}, err
	}
	return Options[K, V]{
		GracePeriod:   time.Duration(s.GracePeriod) * unit,
		GraceInterval: time.Duration(s.GraceInterval) * unit,
		InFlightTTL:   time.Duration(s.InFlightTTL) * unit,
		FanOut:        s.FanOut,
		Capacity:      s.Capacity,
	}, nil
}
