package index

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"reflect"
	"unsafe"

	"github.com/cortado-cache/cortado/internal/entry"
)

// The seeds are random, and shared by the whole process. An entry has room for one
// hash, and can be in two indexes: a cache's, and that of a backend which it wraps.
var (
	seed   = maphash.MakeSeed()
	secret = [3]uint64{rand.Uint64(), rand.Uint64(), rand.Uint64()}
)

// Seed makes the hashes of integers the same in every run. It is for tests whose hit
// ratios would otherwise vary, and must be called before anything is hashed.
func Seed(n uint64) {
	rng := rand.New(rand.NewPCG(n, n))
	secret = [3]uint64{rng.Uint64(), rng.Uint64(), rng.Uint64()}
}

// A Hasher hashes keys. It is safe for concurrent use.
//
// maphash.Comparable would serve for every key, but it reaches the key's hash
// function through three calls, which a hit notices. So integers and short strings
// are mixed here, by multiplying as wyhash does.
type Hasher[K comparable] struct{ kind reflect.Kind }

// NewHasher returns the Hasher for K.
func NewHasher[K comparable]() Hasher[K] { return Hasher[K]{reflect.TypeFor[K]().Kind()} }

// Hash returns key's hash. Like a map, it panics if key holds something that cannot be compared.
func (h Hasher[K]) Hash(key K) uint32 {
	var a, b, length uint64
	switch size := unsafe.Sizeof(key); { // a constant, so most cases compile to nothing
	case size == 8 && h.kind >= reflect.Int && h.kind <= reflect.Uintptr:
		a = *(*uint64)(unsafe.Pointer(&key))
		b = bits.RotateLeft64(a, 32)
	case size == unsafe.Sizeof("") && h.kind == reflect.String:
		text := *(*string)(unsafe.Pointer(&key))
		data := unsafe.Slice(unsafe.StringData(text), len(text))
		switch n := len(data); {
		case n > 16 || n < 4:
			return uint32(maphash.String(seed, text))
		case n >= 8:
			a, b = binary.LittleEndian.Uint64(data), binary.LittleEndian.Uint64(data[n-8:])
		default:
			a, b = uint64(binary.LittleEndian.Uint32(data)), uint64(binary.LittleEndian.Uint32(data[n-4:]))
		}
		length = uint64(len(data))
	default:
		return uint32(maphash.Comparable(seed, key))
	}
	high, low := bits.Mul64(a^secret[0], b^secret[1])
	high, low = bits.Mul64(low^secret[2]^length, high^0x9e3779b97f4a7c15)
	return uint32(high ^ low)
}

// Stamp gives e its key's hash, and returns it. It is for a backend that keeps an Index.
func Stamp[K comparable, V any](h Hasher[K], e *entry.Entry[K, V]) uint32 {
	hash := h.Hash(e.Key())
	if head := entry.HeadOf(e); head.Hash != hash { // a cache has set it already, and may be reading it
		head.Hash = hash
	}
	return hash
}
