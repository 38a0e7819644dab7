package optimum

import "math/bits"

// bitTree is a set of small integers that finds its greatest in a few steps.
// Level 0 has a bit for each integer, and each level above has a bit for each word
// below that is not zero. A heap would need an index to remove from its middle.
type bitTree [][]uint64

func newBitTree(n int) (t bitTree) {
	for {
		n = n/64 + 1
		t = append(t, make([]uint64, n))
		if n == 1 {
			return t
		}
	}
}

func (t bitTree) has(i int) bool { return t[0][i/64]&(1<<(i%64)) != 0 }

func (t bitTree) add(i int) {
	for _, level := range t {
		level[i/64] |= 1 << (i % 64)
		i /= 64
	}
}

func (t bitTree) remove(i int) {
	for _, level := range t {
		level[i/64] &^= 1 << (i % 64)
		if level[i/64] != 0 {
			return
		}
		i /= 64
	}
}

// max returns the greatest member of a set that is not empty.
func (t bitTree) max() (i int) {
	for level := len(t) - 1; level >= 0; level-- {
		i = i*64 + bits.Len64(t[level][i]) - 1
	}
	return i
}
