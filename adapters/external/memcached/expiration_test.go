package memcached

import (
	"math"
	"testing"
	"time"
)

func TestExpiration(t *testing.T) {
	const day, month = 24 * time.Hour, 30 * 24 * 60 * 60
	now, after2038 := time.Unix(1_800_000_000, 0), time.Unix(math.MaxInt32+1, 0)
	for _, c := range []struct {
		ttl  time.Duration
		now  time.Time
		want int32
	}{
		{time.Nanosecond, now, 2},
		{time.Second, now, 2},
		{time.Second + 1, now, 3},
		{30*day - time.Second, now, month},
		{30 * day, now, 1_800_000_000 + month + 1},
		{math.MaxInt64, now, math.MaxInt32},
		{40 * day, after2038, month},
	} {
		if got := expiration(c.ttl, c.now); got != c.want {
			t.Errorf("expiration(%v, %v) = %d, want %d", c.ttl, c.now, got, c.want)
		}
	}
}
