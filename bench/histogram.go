package bench

import (
	"math"
	"math/bits"
	"time"
)

// histogram counts durations in buckets that are at most 1/32 of their value wide.
// Keeping every sample would put allocation into the loop being timed.
type histogram [(maxBits - subBits + 1) << subBits]uint64

const (
	subBits = 5
	maxBits = 36 // about a minute; anything longer counts as that
)

func (h *histogram) add(d time.Duration) {
	n := uint64(min(max(d, 0), 1<<maxBits-1))
	shift := max(bits.Len64(n)-subBits-1, 0)
	h[shift<<subBits+int(n>>shift)]++
}

func (h *histogram) merge(other *histogram) {
	for i, n := range other {
		h[i] += n
	}
}

// quantile returns the middle of the bucket that a share q of the counts are in or below.
func (h *histogram) quantile(q float64) time.Duration {
	var total, seen uint64
	for _, n := range h {
		total += n
	}
	rank := uint64(math.Ceil(q * float64(total)))
	for i, n := range h {
		seen += n
		if seen >= rank {
			shift := max(i>>subBits-1, 0)
			return time.Duration(i-shift<<subBits)<<shift + time.Duration(1)<<shift/2
		}
	}
	return 0
}
