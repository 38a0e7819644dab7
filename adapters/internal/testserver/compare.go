package testserver

import (
	"slices"
	"testing"
	"time"
)

// Compare benchmarks two operations in alternating bursts, so that noise falls on
// both. It reports the time of each in its median burst, and the ratio of the two.
func Compare(b *testing.B, burst int, ours, baseline func(i int)) {
	var took [2][]time.Duration
	for n := 0; b.Loop(); n += burst {
		for side, op := range []func(int){ours, baseline} {
			began := time.Now()
			for i := range burst {
				op(n + i)
			}
			took[side] = append(took[side], time.Since(began))
		}
	}
	median := func(side int) float64 {
		slices.Sort(took[side])
		return float64(took[side][len(took[side])/2]) / float64(burst)
	}
	b.ReportMetric(median(0), "ns/op")
	b.ReportMetric(median(1), "baseline-ns/op")
	b.ReportMetric(median(0)/median(1), "ratio")
}
