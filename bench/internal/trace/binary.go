package trace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// readBinary reads big-endian keys of width bytes each.
func (l *Log) readBinary(r io.Reader, width int) error {
	l.note("%d-bit keys", width*8)
	buf := make([]byte, 64<<10)
	for {
		n, err := io.ReadFull(r, buf)
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		for at := 0; at+width <= n; at += width {
			key := uint64(binary.BigEndian.Uint32(buf[at:]))
			if width == 8 {
				key = binary.BigEndian.Uint64(buf[at:])
			}
			if err := l.add(key); err != nil {
				return err
			}
		}
		if rest := n % width; rest != 0 {
			return fmt.Errorf("%d bytes are left over after key %d: the input is cut short, or its keys are not %d-bit",
				rest, len(l.Keys), width*8)
		}
		if n < len(buf) {
			return nil
		}
	}
}

// keyWidth returns 4 or 8 if head shows the width of its keys beyond fair doubt, or else 0.
//
// Cut the data into 32-bit words. A 32-bit key comes back at even and odd places
// alike; a half of a 64-bit key always comes back on its own side. So each frequent
// word votes. A loop over an even number of 32-bit keys is one-sided too, so words
// that come back at a steady interval are no evidence.
//
// The length of the input is no help: it is unknown for a stream, and a 64-bit
// trace that was cut short would pass for a 32-bit one.
func keyWidth(head []byte) int {
	const frequent, quorum = 6, 50
	type word struct {
		count, last, gap int
		sides            [2]bool
		uneven           int // how often the interval changed
	}
	words := map[uint32]word{}
	for i := range len(head) / 4 {
		value := binary.BigEndian.Uint32(head[i*4:])
		w := words[value]
		if w.count >= 2 && i-w.last != w.gap {
			w.uneven++
		}
		w.count, w.last, w.gap, w.sides[i%2] = w.count+1, i, i-w.last, true
		words[value] = w
	}
	voters, oneSided := 0, 0
	for _, w := range words {
		if w.count >= frequent && w.uneven*2 >= w.count {
			voters++
			if w.sides[0] != w.sides[1] {
				oneSided++
			}
		}
	}
	switch {
	case voters < quorum:
		return 0
	case oneSided*100 >= voters*99:
		return 8
	case oneSided*100 <= voters*10: // chance alone gives at most 3 in 100
		return 4
	}
	return 0
}
