package trace

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"time"
)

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
	forward, back := steps(times)
	return len(times) > 1 && sized && back*3 <= forward
}

func (l *reader) readOracle(r io.Reader) error {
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
			l.ignore([]byte("of size 0"))
			return nil
		}
		return l.addLine(e, 1)
	})
	if rest != 0 {
		return l.bad(fmt.Errorf("record %d: cut short at %d of %d bytes", n+1, rest, oracleSize))
	}
	return err
}
