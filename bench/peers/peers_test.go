package main

import (
	"fmt"
	"testing"

	"go.uber.org/goleak"
)

// BenchmarkPeers runs each race as a Go benchmark, for profiling and benchstat.
func BenchmarkPeers(b *testing.B) {
	for _, r := range append(races(), callRaces()...) {
		b.Run(r.id, func(b *testing.B) {
			for _, runner := range r.runners {
				b.Run(runner.name, func(b *testing.B) {
					work, done := runner.ready()
					defer done()
					for _, goroutines := range r.crowds {
						b.Run(fmt.Sprint("goroutines=", goroutines), func(b *testing.B) {
							b.ReportAllocs()
							spread(work, goroutines, b.N)
						})
					}
				})
			}
		})
	}
}

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A wrapper that lost writes, or had no bound, would make its library look better or worse than it is.
func TestEveryPolicyHoldsItsCapacityAndNoMore(t *testing.T) {
	loop := func(distinct int) (keys []uint64) {
		for i := range 10 * distinct {
			keys = append(keys, uint64(i%distinct))
		}
		return keys
	}
	for _, p := range policies() {
		if got := replay(p.build(settings{capacity: 100}), loop(50)); got != 90 {
			t.Errorf("%s hit %v%% of a loop that fits, want 90%%", p.name, got)
		}
		if got := replay(p.build(settings{capacity: 100}), loop(1000)); got > 10 {
			t.Errorf("%s hit %v%% of a loop ten times its size", p.name, got)
		}
	}
}

func TestSummaryKeepsEachLibrarysFastestConfiguration(t *testing.T) {
	r := race{against: "otter", runners: []runner{{name: "cortado"}, {name: "otter"}, {name: "otter"}}}
	nanos := [][]float64{{10, 30, 10}, {40, 40, 40}, {20, 20, 20}}
	got := r.summarise(nanos, nanos)
	if len(got) != 2 || got[0].Ratio != 0.5 || got[1].Nanos != 20 {
		t.Errorf("got %+v, want cortado at 0.5 of an otter that takes 20", got)
	}
}

func TestMetricReadsBenchmarkOutput(t *testing.T) {
	const output = "BenchmarkHit/n=10-2 \t 5\t 7.5 ns/op\nBenchmarkHit/n=1-2 \t 9\t 30 ns/op\t 20 baseline-ns/op\t 1.500 ratio\n"
	for _, c := range []struct {
		pairing
		want float64
	}{{pairing{benchmark: "Hit/n=1"}, 1.5}, {pairing{benchmark: "Hit/n=1", baseline: "Hit/n=10"}, 4}} {
		if got, err := c.ratio(output); got != c.want || err != nil {
			t.Errorf("got %v, %v; want %v", got, err, c.want)
		}
	}
}
