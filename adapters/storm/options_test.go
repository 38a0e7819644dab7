package storm

import (
	"math"
	"strings"
	"testing"
	"time"
)

type durations struct{ interval, ttl, period time.Duration }

func (d durations) options() Options[string, int] {
	return Options[string, int]{GraceInterval: d.interval, InFlightTTL: d.ttl, GracePeriod: d.period}
}

func TestDefaultsShrinkToFitWhatIsSet(t *testing.T) {
	const s, ms = time.Second, time.Millisecond
	for given, want := range map[durations]durations{
		{}:                                 {s, 10 * s, 10 * s},
		{period: 60 * s}:                   {s, 10 * s, 60 * s},
		{period: 5 * s}:                    {s, 5 * s, 5 * s},
		{period: 50 * ms}:                  {50 * ms, 50 * ms, 50 * ms},
		{ttl: 50 * ms}:                     {50 * ms, 50 * ms, 10 * s},
		{interval: 50 * ms}:                {50 * ms, 10 * s, 10 * s},
		{interval: s, ttl: s, period: s}:   {s, s, s},
		{ttl: 500 * ms, period: 20 * s}:    {500 * ms, 500 * ms, 20 * s},
		{interval: 10 * ms, period: 2 * s}: {10 * ms, 2 * s, 2 * s},
	} {
		c, err := New(given.options())
		if err != nil {
			t.Fatalf("%v: %v", given, err)
		}
		_ = c.Close()
		if got := (durations{c.opts.GraceInterval, c.opts.InFlightTTL, c.opts.GracePeriod}); got != want || c.opts.FanOut != 20 {
			t.Errorf("%v became %v with FanOut %d, want %v with 20", given, got, c.opts.FanOut, want)
		}
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, opts := range map[string]Options[string, int]{
		"GracePeriod must not be negative":                              {GracePeriod: -1},
		"GraceInterval must not be negative":                            {GraceInterval: -1},
		"InFlightTTL must not be negative":                              {InFlightTTL: -1},
		"FanOut must not be negative":                                   {FanOut: -1},
		"GraceInterval (3ns) must not be longer than GracePeriod (2ns)": {GraceInterval: 3, GracePeriod: 2},
		"InFlightTTL (3ns) must not be longer than GracePeriod (2ns)":   {InFlightTTL: 3, GracePeriod: 2},
		"InFlightTTL (20s) must not be longer than GracePeriod (10s)":   {InFlightTTL: 20 * time.Second},
		"GraceInterval (3ns) must not be longer than InFlightTTL (2ns)": {GraceInterval: 3, InFlightTTL: 2},
	} {
		if _, err := New(opts); err == nil || !strings.HasPrefix(err.Error(), "storm: "+want) {
			t.Errorf("New returned %v, want %s", err, want)
		}
	}
}

func TestTimeUnits(t *testing.T) {
	for units, unit := range map[TimeUnits]time.Duration{"": time.Second, Seconds: time.Second, Milliseconds: time.Millisecond} {
		o, err := FromSettings[string, int](Settings{
			GraceInterval: 2, InFlightTTL: 3, GracePeriod: 4, TimeUnits: units, FanOut: 5, Capacity: 6, PruningTail: 7,
			SleepMilli: math.MaxInt64, // which would overflow if a unit applied to it
		})
		got, want := durations{o.GraceInterval, o.InFlightTTL, o.GracePeriod}, durations{2 * unit, 3 * unit, 4 * unit}
		if err != nil || got != want || o.FanOut != 5 || o.Capacity != 6 {
			t.Errorf("%q gave %+v, %v", units, o, err)
		}
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for field, s := range map[string]Settings{
		"TimeUnits":     {TimeUnits: "Minutes"},
		"GracePeriod":   {GracePeriod: math.MaxInt64/int64(time.Second) + 1},
		"GraceInterval": {GraceInterval: -1},
		"InFlightTTL":   {InFlightTTL: math.MaxInt64, TimeUnits: Milliseconds},
		"FanOut":        {FanOut: -1},
		"SleepMilli":    {SleepMilli: -1},
		"PruningTail":   {PruningTail: -1},
	} {
		if _, err := FromSettings[string, int](s); err == nil || !strings.HasPrefix(err.Error(), "storm: "+field+" must") {
			t.Errorf("FromSettings returned %v, want an error that names %s", err, field)
		}
	}
}

func TestHitTakesNoLockAndAllocatesNothing(t *testing.T) {
	c, err := New(Options[string, int]{})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	c.Put("k", Entry[int]{Value: 7, ExpiresAt: time.Now().Add(time.Hour)})
	c.mu.Lock()
	defer c.mu.Unlock()
	ctx := t.Context()
	if allocs := testing.AllocsPerRun(100, func() {
		if e, err := c.Get(ctx, "k"); err != nil || e.Value != 7 {
			t.Errorf("Get returned %v, %v", e, err)
		}
	}); allocs != 0 {
		t.Errorf("a hit makes %v allocations", allocs)
	}
}
