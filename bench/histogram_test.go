package bench

import (
	"testing"
	"time"
)

func TestHistogram(t *testing.T) {
	for d := time.Duration(0); d < time.Minute; d += d/7 + 1 {
		var h histogram
		h.add(d)
		if got := h.quantile(0.5); (got - d).Abs() > d/64 {
			t.Errorf("%v comes back as %v", d, got)
		}
	}
	var fast, slow histogram
	for range 990 {
		fast.add(10)
	}
	for range 9 {
		slow.add(50)
	}
	slow.add(time.Hour)
	fast.merge(&slow)
	for q, want := range map[float64]time.Duration{0.5: 10, 0.99: 10, 0.999: 50} {
		if got := fast.quantile(q); got != want {
			t.Errorf("quantile(%v) = %v, want %v", q, got, want)
		}
	}
}
