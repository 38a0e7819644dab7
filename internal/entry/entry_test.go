package entry

import (
	"runtime"
	"testing"
)

// Under -race, the compiler checks each conversion against the allocation that it points into.
func roundTrip[K, V comparable](t *testing.T, key K, value V) {
	for _, withExtra := range []bool{false, true} {
		h := New(key, value, 7, withExtra)
		runtime.GC() // the header alone must keep the key and value alive
		e := Of[K, V](h)
		if e.Key() != key || KeyOf[K](h) != key || e.Value() != value || ValueOf[K, V](h) != value || HeaderOf(e) != h || h.Hash != 7 {
			t.Errorf("got %v=%v with hash %d, want %v=%v with 7", e.Key(), e.Value(), h.Hash, key, value)
		}
	}
	beside, other := NewKeyWith[[3]byte](key, 7)
	*other = [3]byte{1, 2, 3}
	for _, h := range []*Header{NewKey(key, 7), beside} {
		if got := KeyOf[K](h); got != key {
			t.Errorf("key = %v, want %v", got, key)
		}
	}
}

func TestHeaderLeadsBackToItsKeyAndValue(t *testing.T) {
	type mixed struct {
		flag bool
		text string
	}
	roundTrip(t, 1, "value")
	roundTrip(t, byte(1), complex(1, 2))
	roundTrip(t, struct{}{}, struct{}{})
	roundTrip(t, mixed{true, "key"}, [100]int{99: 1})
	roundTrip[any, any](t, "key", mixed{true, "value"})
	if Of[int, int](nil) != nil || HeaderOf[int, int](nil) != nil || ValueOf[int, int](nil) != 0 {
		t.Error("a nil header does not stand for a nil entry")
	}
}

func TestEndedEntryIsExpiredAtAnyTimeAndKeepsItsDeadline(t *testing.T) {
	h := New(1, 1, 0, false)
	h.SetTimes(0, 100)
	h.End(50)
	if h.Expires() != Ended || h.Deadline() != 50 {
		t.Errorf("it expires at %d with the deadline %d, want %d and 50", h.Expires(), h.Deadline(), int64(Ended))
	}
}
