package persist

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/cortado-cache/cortado"
)

// ranks is the number of equal bands that the records outside the best are put in by their worth.
const ranks = 128

// endless is the longest lifetime of a record whose entry is Endless. It is past the
// largest Duration, so a release that does not know it reads it as no deadline.
const endless = 1 << 63

// appendRecord appends e, whose key and value have been encoded.
func appendRecord[K comparable, V any](to []byte, e *cortado.Entry[K, V], rank int, key, value []byte) []byte {
	maxTTL := lifetime(e.MaxTTL)
	if e.Endless {
		maxTTL = endless
	}
	for _, n := range [...]uint64{
		uint64(e.Written.Unix()), uint64(e.Written.Nanosecond()), lifetime(e.TTL), maxTTL, uint64(rank), uint64(e.Uses),
		uint64(e.LoadTime.Microseconds()),
	} {
		to = binary.AppendUvarint(to, n)
	}
	to = append(binary.AppendUvarint(to, uint64(len(key))), key...)
	return append(binary.AppendUvarint(to, uint64(len(value))), value...)
}

// readRecord returns the next record, with its key and value still encoded.
func readRecord[K comparable, V any](f *fields) (e cortado.Entry[K, V], rank int, key, value []byte) {
	e.Written = time.Unix(int64(f.number()), int64(f.number()))
	ttl, maxTTL := f.number(), f.number()
	e.TTL, e.MaxTTL, e.Endless = duration(ttl), duration(maxTTL), maxTTL == endless
	rank, e.Uses = int(min(f.number(), ranks-1)), uint8(min(f.number(), math.MaxUint8))
	e.LoadTime = time.Duration(f.number()) * time.Microsecond
	return e, rank, f.bytes(), f.bytes()
}

// lifetime returns the number for d, which is 0 for Forever.
func lifetime(d time.Duration) uint64 {
	if d == cortado.Forever {
		return 0
	}
	return uint64(max(d, 1))
}

func duration(lifetime uint64) time.Duration {
	if lifetime == 0 || lifetime > math.MaxInt64 {
		return cortado.Forever
	}
	return time.Duration(lifetime)
}
