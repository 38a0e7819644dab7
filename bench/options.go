package bench

import (
	"cmp"
	"fmt"
	"math"
	"runtime"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// Measure is one part of a report. All but Hits use uint64 keys and values.
//
//   - Hits replays the traces, or else the four [Workloads].
//   - Speed calls Get and Set on 16,384 Zipf keys, with no load or eviction. Throughput is
//     the median of three rounds. A fourth times every call, with one reading of the clock.
//   - Memory is the live heap for each entry, key and value included, after 300,000 keys
//     have passed through a cache of 100,000.
//   - Stampede has 1,000 callers want 10 cold keys from an origin that takes 50 ms: through
//     Get, and then with each loading for itself.
type Measure string

// The measures. Only Hits uses the traces.
const (
	Hits     Measure = "hits"     // see HitsResult
	Speed    Measure = "speed"    // see SpeedResult
	Memory   Measure = "memory"   // see MemoryResult
	Stampede Measure = "stampede" // see StampedeResult
)

var allMeasures = []Measure{Hits, Speed, Memory, Stampede}

// Options configure Run. The zero value takes every measure of every built-in backend.
type Options struct {
	Backends []Backend // empty means Backends()
	Measures []Measure // empty means all

	// For Hits.
	Traces []Trace // empty means Workloads(); Run does not change them
	Sizes  []int64 // capacities; empty means about twelve, up to what holds the whole trace

	// For Hits, on traces with times.
	TTLs    []time.Duration // empty means a few that suit the trace's length
	Refresh int             // refresh-ahead is tried at this percentage of each TTL; 0 means 80

	// For Speed.
	Goroutines []int         // empty means 1, GOMAXPROCS and 4 × GOMAXPROCS
	Reads      []int         // percentages of calls that read; empty means 100, 90 and 50
	Duration   time.Duration // for each backend, goroutine count and mix; 0 means 300 ms

	// Progress, if set, is told what is being measured. Calls do not overlap, and
	// the run waits for each.
	Progress func(status string)
}

const maxGoroutines = 10_000

// Validate returns the error that Run would return for these options.
func (o Options) Validate() error {
	var names []string
	for _, b := range o.Backends {
		if b.Name == "" || b.New == nil {
			return fmt.Errorf("bench: Backends must each have a Name and a New, got name %q and New set: %t", b.Name, b.New != nil)
		}
		if slices.Contains(names, b.Name) {
			return option.Errorf("bench: %s must have different names, got %q twice", option.Name("Backends"), b.Name)
		}
		names = append(names, b.Name)
	}
	for _, m := range o.Measures {
		if !slices.Contains(allMeasures, m) {
			return option.Errorf("bench: %s must be hits, speed, memory or stampede, got %q", option.Name("Measures"), m)
		}
	}
	for _, t := range o.Traces {
		if err := t.validate(); err != nil {
			return err
		}
	}
	if o.Duration != 0 && o.Duration < time.Millisecond {
		return option.Errorf("bench: %s must be at least 1ms, got %v", option.Name("Duration"), o.Duration)
	}
	if at := slices.IndexFunc(o.TTLs, func(ttl time.Duration) bool { return ttl < time.Millisecond }); at >= 0 {
		return option.Errorf("bench: %s must be at least 1ms, got %v", option.Name("TTLs"), o.TTLs[at])
	}
	return cmp.Or(
		within("Refresh", []int{o.Refresh}, 0, 99),
		within("Sizes", o.Sizes, 1, math.MaxInt64),
		within("Goroutines", o.Goroutines, 1, maxGoroutines),
		within("Reads", o.Reads, 0, 100),
		o.usedBy(Hits, "Traces", len(o.Traces) > 0),
		o.usedBy(Hits, "Sizes", len(o.Sizes) > 0),
		o.usedBy(Hits, "TTLs", len(o.TTLs) > 0),
		o.usedBy(Hits, "Refresh", o.Refresh != 0),
		o.usedBy(Speed, "Goroutines", len(o.Goroutines) > 0),
		o.usedBy(Speed, "Reads", len(o.Reads) > 0),
		o.usedBy(Speed, "Duration", o.Duration != 0),
	)
}

func within[T int | int64](name option.Name, values []T, least, most T) error {
	for _, v := range values {
		if v < least {
			return option.Errorf("bench: %s must be at least %d, got %d", name, least, v)
		}
		if v > most {
			return option.Errorf("bench: %s must be at most %d, got %d", name, most, v)
		}
	}
	return nil
}

// usedBy refuses an option that would have no effect.
func (o Options) usedBy(m Measure, name option.Name, set bool) error {
	if set && len(o.Measures) > 0 && !slices.Contains(o.Measures, m) {
		return option.Errorf("bench: %s must include %s when %s is set, got %v", option.Name("Measures"), m, name, o.Measures)
	}
	return nil
}

func (o Options) withDefaults() Options {
	if len(o.Backends) == 0 {
		o.Backends = Backends()
	}
	if len(o.Measures) == 0 {
		o.Measures = allMeasures
	}
	if len(o.Goroutines) == 0 {
		o.Goroutines = []int{1, runtime.GOMAXPROCS(0), 4 * runtime.GOMAXPROCS(0)}
	}
	if len(o.Reads) == 0 {
		o.Reads = []int{100, 90, 50}
	}
	if o.Progress == nil {
		o.Progress = func(string) {}
	}
	o.TTLs, o.Refresh = ascending(o.TTLs), cmp.Or(o.Refresh, 80)
	o.Duration = cmp.Or(o.Duration, 300*time.Millisecond)
	o.Sizes, o.Goroutines, o.Reads = ascending(o.Sizes), ascending(o.Goroutines), ascending(o.Reads)
	slices.Reverse(o.Reads)
	return o
}

// ascending returns a sorted copy without repeats.
func ascending[T cmp.Ordered](values []T) []T {
	return slices.Compact(slices.Sorted(slices.Values(values)))
}
