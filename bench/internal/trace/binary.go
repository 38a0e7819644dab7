package trace

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

// eachRecord calls read for every size bytes of in, and returns how many were left over.
func eachRecord(in *bufio.Reader, size int, read func([]byte) error) (rest int, err error) {
	for {
		record, err := in.Peek(size)
		if errors.Is(err, io.EOF) {
			return len(record), nil
		}
		if err == nil {
			err = read(record)
		}
		if err != nil {
			return 0, err
		}
		_, _ = in.Discard(size) // it cannot fail after the Peek
	}
}

func bigEndian(key []byte) uint64 {
	if len(key) == 8 {
		return binary.BigEndian.Uint64(key)
	}
	return uint64(binary.BigEndian.Uint32(key))
}

// readBinary reads big-endian keys of width bytes each. head is the start of r.
func (l *reader) readBinary(r *bufio.Reader, head []byte, width int) error {
	l.note("%d-bit keys", width*8)
	switch shown := keyWidth(head); {
	case showsOracle(head):
		l.warn("The input looks like an oracleGeneral trace, not bare keys. Leave out -format.")
	case shown != 0 && shown != width:
		l.warn("The way that the keys repeat shows them to be %d-bit, not %d-bit. Leave out -format.", shown*8, width*8)
	}
	rest, err := eachRecord(r, width, func(key []byte) error { return l.addLine(event{key: bigEndian(key)}, 1) })
	if rest != 0 {
		return fmt.Errorf("%d bytes are left over after key %d: the input is cut short, or its keys are not %d-bit",
			rest, l.Requests, width*8)
	}
	return err
}

// A record of libCacheSim's oracleGeneral format is little-endian: a 32-bit time in
// seconds, a 64-bit key, a 32-bit size, and the 64-bit number of the key's next request.
const oracleSize = 24

func oracleEvent(record []byte) (e event, ok bool) {
	le := binary.LittleEndian
	e = event{time: time.Duration(le.Uint32(record)) * time.Second, key: le.Uint64(record[4:]), weight: int64(le.Uint32(record[12:]))}
	next := int64(le.Uint64(record[16:]))
	return e, next == -1 || next == math.MaxInt64 || next > 0 && next < 1<<40
}

// showsOracle asks for records that are all possible, with sizes, and times that go forward.
func showsOracle(head []byte) bool {
	var times []time.Duration
	sized := false
	for ; len(head) >= oracleSize; head = head[oracleSize:] {
		e, ok := oracleEvent(head)
		if !ok {
			return false
		}
		times, sized = append(times, e.time), sized || e.weight > 0 && e.weight < math.MaxUint32
	}
	forward, back, _ := steps(times)
	return len(times) > 1 && sized && back*3 <= forward
}

func (l *reader) readOracle(r *bufio.Reader) error {
	own := Options{Key: "key", Weight: "bytes", Time: "time"}
	if err := l.useFixed("an oracleGeneral trace", own, fieldOption{optWeight, "size"}); err != nil {
		return err
	}
	n := 0
	rest, err := eachRecord(r, oracleSize, func(record []byte) error {
		n++
		e, ok := oracleEvent(record)
		switch {
		case !ok:
			return l.bad(fmt.Errorf("record %d: not an oracleGeneral record, since it has no possible next request", n))
		case e.weight == 0: // as libCacheSim does
			return l.ignore("of size 0")
		}
		return l.addLine(e, 1)
	})
	if rest != 0 {
		return l.bad(fmt.Errorf("record %d: cut short at %d of %d bytes", n+1, rest, oracleSize))
	}
	return err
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

// word is where one value occurs. Places and intervals count words.
type word struct {
	count, last, interval int
	uneven                int // how often the interval changed
	stride                int // the greatest common divisor of the intervals
	astray                int // occurrences across a boundary between words
}

func countWords(head []byte) map[uint64]*word {
	const width = 4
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
