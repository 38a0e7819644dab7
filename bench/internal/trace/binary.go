package trace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// eachRecord calls read for every size bytes of r, and returns how many were left over.
func eachRecord(r io.Reader, size int, read func([]byte) error) (rest int, err error) {
	buf := make([]byte, size<<12)
	for {
		n, err := io.ReadFull(r, buf)
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return 0, err
		}
		for at := 0; at+size <= n; at += size {
			if err := read(buf[at : at+size]); err != nil {
				return 0, err
			}
		}
		if n < len(buf) {
			return n % size, nil
		}
	}
}

func bigEndian(key []byte) uint64 {
	if len(key) == 8 {
		return binary.BigEndian.Uint64(key)
	}
	return uint64(binary.BigEndian.Uint32(key))
}

// readBinary reads big-endian keys of width bytes each. head is the start of r.
func (l *reader) readBinary(r io.Reader, head []byte, width int) error {
	l.note("%d-bit keys", width*8)
	switch shown := keyWidth(head); {
	case showsOracle(head):
		l.warn("The input looks like an oracleGeneral trace, not bare keys. Leave out -format.")
	case shown != 0 && shown != width:
		l.warn("The way that the keys repeat shows them to be %d-bit, not %d-bit. Leave out -format.", shown*8, width*8)
	case shown == 0 && keepsToFields(head, width):
		l.warn("Values come back only at fixed places, so the input may be records of several fields, not bare %d-bit keys.", width*8)
	}
	rest, err := eachRecord(r, width, func(key []byte) error { return l.addLine(event{key: bigEndian(key)}, 1) })
	if rest != 0 {
		return fmt.Errorf("%d bytes are left over after key %d: the input is cut short, or its keys are not %d-bit",
			rest, l.Requests, width*8)
	}
	return err
}

// keepsToFields reports whether the values that come back often nearly all do so
// at multiples of a stride. A loop does too, so steady intervals must not be all.
func keepsToFields(head []byte, width int) bool {
	voters, strided, uneven := 0, 0, false
	for _, w := range countWords(head, width) {
		if w.count >= frequent {
			voters, uneven = voters+w.count, uneven || w.uneven > 0
			if w.stride > 1 || w.count*4 > len(head)/width { // or it fills several fields, as zero does
				strided += w.count
			}
		}
	}
	return uneven && strided*10 >= voters*9
}

// frequent is how often a value must occur for its places to be evidence.
const frequent = 6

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
	const quorum = 50
	voters, oneSided, free := 0, 0, 0
	for _, w := range countWords(head, 4) {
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

// word is where one value occurs. Places and intervals count words.
type word struct {
	count, last, interval int
	uneven                int // how often the interval changed
	stride                int // the greatest common divisor of the intervals
	astray                int // occurrences across a boundary between words
}

func countWords(head []byte, width int) map[uint64]*word {
	words := map[uint64]*word{}
	for i := range len(head) / width {
		value := bigEndian(head[i*width:][:width])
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
	for at := range len(head) - width + 1 {
		if w := words[bigEndian(head[at:][:width])]; w != nil && at%width != 0 {
			w.astray++
		}
	}
	return words
}
