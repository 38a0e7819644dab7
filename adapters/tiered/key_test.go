package tiered

import (
	"math"
	"strings"
	"testing"
	"time"
)

// These call keyEncoder and not New, since a cache for each type of key is slow to compile.

func encoded[K comparable](t *testing.T, key K) string {
	t.Helper()
	encode, err := keyEncoder[K]()
	if err != nil {
		t.Fatal(err)
	}
	return encode(key)
}

func TestGoldenEncodingOfEachKindOfKey(t *testing.T) {
	type (
		pair   struct{ A, b string }
		nested struct {
			At [2]float32
			_  *int
			pair
			On bool
		}
	)
	for _, c := range [][2]string{
		{encoded(t, int8(-7)), "-7"},
		{encoded(t, uint64(math.MaxUint64)), "18446744073709551615"},
		{encoded(t, math.Copysign(0, -1)), "0"},
		{encoded(t, complex(1.5, -2)), "1.5,-2"},
		{encoded(t, nested{At: [2]float32{0.5, 2}, pair: pair{b: "x"}, On: true}), "At=0.5,2,pair=A=0.,b=1.x,On=true"},
		{encoded(t, struct{}{}), ""},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func hasNoEncoding[K comparable](t *testing.T, want string) {
	t.Helper()
	if _, err := keyEncoder[K](); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error that names %s", err, want)
	}
}

func TestKeysThatAreComparedByAddressHaveNoEncoding(t *testing.T) {
	hasNoEncoding[*int](t, "*int")
	hasNoEncoding[any](t, "interface")
	hasNoEncoding[[1]struct{ C chan int }](t, "chan int")
	hasNoEncoding[time.Time](t, "*time.Location")
}
