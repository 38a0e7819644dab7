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
// Cut the data into 32-bit words, and see where the frequent ones come back. A
// 32-bit key comes back anywhere. A half of a 64-bit key stays on its own side,
// but is otherwise free. A field of a longer record keeps to the record's stride,
// and the words of other data pay no heed to the boundaries at all.
//
// The length of the input is no help: it is unknown for a stream, and a 64-bit
// trace that was cut short would pass for a 32-bit one.
func keyWidth(head []byte) int {
	const frequent, quorum = 6, 50
	voters, oneSided, free := 0, 0, 0
	for _, w := range countWords(head) {
		// A loop of 32-bit keys can be one-sided too, so a steady interval is no evidence.
		if w.count < frequent || w.uneven*2 < w.count {
			continue
		}
		voters++
		if w.stride%2 == 0 {
			oneSided++
		}
		if w.stride <= 2 && w.astray < w.count {
			free++
		}
	}
	switch {
	case voters < quorum, free*100 < voters*85:
		return 0
	case oneSided*100 >= voters*99:
		return 8
	case oneSided*100 <= voters*10: // chance alone gives at most 3 in 100
		return 4
	}
	return 0
}

// word is where one 32-bit value occurs. Places and intervals count words.
type word struct {
	count, last, interval int
	uneven                int // how often the interval changed
	stride                int // the greatest common divisor of the intervals
	astray                int // occurrences across a boundary between words
}

func countWords(head []byte) map[uint32]*word {
	words := map[uint32]*word{}
	for i := range len(head) / 4 {
		value := binary.BigEndian.Uint32(head[i*4:])
		w := words[value]
		if w == nil {
			words[value] = &word{count: 1, last: i}
			continue
		}
		if w.count >= 2 && i-w.last != w.interval {
			w.uneven++
		}
		w.count, w.last, w.interval = w.count+1, i, i-w.last
		for rest := w.interval; rest != 0; {
			w.stride, rest = rest, w.stride%rest
		}
	}
	for at := range len(head) - 3 {
		if w := words[binary.BigEndian.Uint32(head[at:])]; w != nil && at%4 != 0 {
			w.astray++
		}
	}
	return words
}
