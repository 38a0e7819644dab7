package index

import (
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"reflect"

	"github.com/cortado-cache/cortado/internal/entry"
)

// The seeds are random, and shared by the whole process. An entry has room for one
// hash, and can be in two indexes: a cache's, and that of a backend which it wraps.
var (
	seed = maphash.MakeSeed()

	// Secret seeds the hashes of integers and short strings.
	Secret = [3]uint64{rand.Uint64(), rand.Uint64(), rand.Uint64()}
)

// A Hasher is the way to hash the keys of one type.
//
// maphash.Comparable would serve for every key, but it reaches the key's hash
// function through three calls, which a hit notices. So integers and short strings
// are mixed here, by multiplying as wyhash does.
type Hasher uint8

const (
	anyKeys Hasher = iota
	wordKeys
	stringKeys
)

// NewHasher returns the Hasher for keys of type t.
func NewHasher(t reflect.Type) Hasher {
	isInteger := t.Kind() >= reflect.Int && t.Kind() <= reflect.Uintptr
	switch {
	case isInteger && t.Size() == 8:
		return wordKeys
	case t.Kind() == reflect.String:
		return stringKeys
	}
	return anyKeys
}

// Hash returns key's hash. h must be the Hasher for K. Like a map, it panics if key
// holds something that cannot be compared.
func Hash[K comparable](h Hasher, key K) uint32 {
	switch h {
	case wordKeys:
		return hashWord(entry.Reinterpret[uint64](&key))
	case stringKeys:
		return hashString(entry.Reinterpret[string](&key))
	}
	return uint32(maphash.Comparable(seed, key))
}

func hashWord(word uint64) uint32 { return mix(word, bits.RotateLeft64(word, 32), 0) }

// hashString reads a short string as its first and last bytes, which may overlap.
func hashString(s string) uint32 {
	n := len(s)
	switch {
	case n > 16 || n < 4:
		return uint32(maphash.String(seed, s))
	case n >= 8:
		return mix(eightBytes(s), eightBytes(s[n-8:]), uint64(n))
	}
	return mix(fourBytes(s), fourBytes(s[n-4:]), uint64(n))
}

// The compiler turns each of these into one load.

func fourBytes(s string) uint64 {
	_ = s[3]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24
}

func eightBytes(s string) uint64 {
	_ = s[7]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
		uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
}

func mix(a, b, length uint64) uint32 {
	high, low := bits.Mul64(a^Secret[0], b^Secret[1])
	high, low = bits.Mul64(low^Secret[2]^length, high^0x9e3779b97f4a7c15)
	return uint32(high ^ low)
}
