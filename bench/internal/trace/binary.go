package trace

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/option"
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

var errNotText = option.Errorf("the input is not text; if it is bare keys with no other field, give only %s u32 or %[1]s u64", optFormat)

// readBinary reads big-endian keys of width bytes each, or if that is 0, of the width that head shows.
func (l *reader) readBinary(r *bufio.Reader, head []byte, width int) error {
	shown := keyWidth(head)
	l.note("%d-bit keys", cmp.Or(width, shown)*8)
	switch {
	case width == 0 && shown == 0:
		return errNotText
	case width == 0:
		width = shown
		l.note("width told from how the keys repeat")
	case showsOracle(head):
		l.warn("The input looks like an oracleGeneral trace, not bare keys. Leave out -format.")
	case shown != 0 && shown != width:
		l.warn("The way that the keys repeat shows them to be %d-bit, not %d-bit. Leave out -format.", shown*8, width*8)
	}
	rest, err := eachRecord(r, width, func(key []byte) error {
		if width == 4 {
			return l.addLine(event{key: uint64(binary.BigEndian.Uint32(key))}, 1)
		}
		return l.addLine(event{key: binary.BigEndian.Uint64(key)}, 1)
	})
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
	const frequent, quorum = 6, 50 // the places of a word that may vote, and the words that must
	places := map[uint32][]int{}   // in words
	astray := map[uint32]int{}     // how often it comes across a boundary
	for at := 0; at+4 <= len(head); at += 4 {
		word := binary.BigEndian.Uint32(head[at:])
		places[word] = append(places[word], at/4)
	}
	for at := range len(head) - 3 {
		if word := binary.BigEndian.Uint32(head[at:]); at%4 != 0 && len(places[word]) >= frequent {
			astray[word]++
		}
	}
	voters, oneSided, free := 0, 0, 0
	for word, all := range places {
		// A loop of 32-bit keys can be one-sided too, so a steady interval is no evidence.
		stride, changes := intervals(all)
		if len(all) < frequent || changes*2 < len(all) {
			continue
		}
		voters++
		if stride%2 == 0 {
			oneSided++
		}
		if stride <= 2 && astray[word] < len(all) {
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

// intervals returns the greatest common divisor of the intervals between places, and how often they change.
func intervals(places []int) (stride, changes int) {
	for i := 1; i < len(places); i++ {
		interval := places[i] - places[i-1]
		if i > 1 && interval != places[i-1]-places[i-2] {
			changes++
		}
		for interval != 0 {
			stride, interval = interval, stride%interval
		}
	}
	return stride, changes
}
