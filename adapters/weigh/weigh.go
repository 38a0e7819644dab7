// Package weigh estimates the memory that a cached value takes, so that a cache's
// Capacity can be a number of bytes.
//
//	cortado.Options[string, *Page]{Capacity: 256 << 20, Weigh: weigh.Bytes[string, *Page]}
//
// The live heap of a full cache is then within 25% of Capacity, for numbers, strings,
// slices, maps, structs and decoded JSON. The process takes more than its live heap:
// up to twice as much, unless GOGC or GOMEMLIMIT says otherwise.
//
// # What it must not be pointed at
//
// [Bytes] reads all that a key and value refer to, unexported fields too, with no lock.
// So they must not lead to anything that another goroutine changes, such as an
// *http.Client, a *sql.DB, a logger or a context. That is a data race, and if it is on a
// map it ends the process. Exclude such a field with a tag, or give the type a [Sizer]:
//
//	type Page struct {
//		Body   []byte
//		client *http.Client `weigh:"-"`
//	}
//
// # What it misjudges
//
// It counts too much for what entries share, and for string constants: each entry pays
// in full. Time zones, reflect types, unique handles and the descriptors of protocol
// buffers are known to be shared, and are left out.
//
// It counts too little for what it cannot see:
//
//   - the rest of a string or array that a value is a piece of, so clone the piece;
//   - room in a map that was made too large, or has had keys deleted;
//   - what a function, a channel's elements, an unsafe.Pointer, an atomic.Pointer or a
//     sync.Map refers to, and memory that Go did not allocate;
//   - anything added to a value after it was stored.
//
// The cache's own share, about 100 bytes, is that of the default backend. Each entry takes
// about 100 more with lru or with both TTL and IdleTTL, 130 more with a tag, and 270 more
// with ristretto. If values are small, add that to the weight in a function of your own.
//
// # Cost
//
// A value is weighed when it is stored, and never on a hit. The time grows with the number
// of pointers, strings, slices and map entries in it, and not with their bytes. These are
// the ratios that "go test -bench ." gives, on two cores of a 2 GHz Xeon:
//
//	a number                       0.2 of a Set
//	1 MiB of bytes                 0.8 of a Set
//	a struct with a few pointers   4 Sets
//	1 to 100 KB of JSON, structs   0.2 to 0.4 of the time to decode it
//	the same, in map[string]any    1 to 3 times the time to decode it
package weigh

import "reflect"

// A Sizer gives its own size, and [Bytes] looks no further into it. It may be a key, a
// value or any part of one. A struct that embeds a Sizer is one too, so it needs a
// method of its own if its other fields are to count.
type Sizer interface {
	// HeapBytes returns the bytes that the value refers to, without those of its own
	// fields, which are always counted. Less than 0 counts as 0. It must be safe for
	// concurrent use, and must not call Bytes on the value itself.
	HeapBytes() int64
}

// Bytes returns the heap that an entry takes, with the cache's own share. It is for
// Options.Weigh. It counts once what the entry refers to twice, and ends on cycles and
// on values of any depth. It is safe for concurrent use while key and value are unchanged.
func Bytes[K comparable, V any](key K, value V) int64 {
	return entryBytes(reflect.ValueOf(&pair[K, V]{key, value}).Elem())
}

// A pair is laid out as the end of an entry is.
type pair[K comparable, V any] struct {
	Key   K
	Value V
}

// The cache's own share of each entry.
const (
	entryHeader = 64 // in one allocation with the key and value
	entryBooks  = 39 // in the index, the deadlines and the policy's record of evicted keys
)

func entryBytes(pair reflect.Value) int64 {
	s := shapeOf(pair.Type())
	return entryBooks + allocated(entryHeader+s.size, true) + referredTo(pair, s)
}
