package index

import (
	"iter"

	"github.com/cortado-cache/cortado/internal/entry"
)

// The functions in this file are for a backend that keeps an Index of its own.

// FindKey returns key's entry, or nil. It is safe beside any call.
func FindKey[K comparable](x *Index, h Hasher, key K) *entry.Header {
	return x.Find(Hash(h, key), func(e *entry.Header) bool { return entry.KeyOf[K](e) == key })
}

// SetHash gives e its key's hash, which an entry from backends.NewEntry lacks.
func SetHash[K comparable](h Hasher, e *entry.Header) {
	hash := Hash(h, entry.KeyOf[K](e))
	if e.Hash != hash { // a cache has set it already, and may be reading it
		e.Hash = hash
	}
}

// Entries is Index.All with the entries' types.
func Entries[K comparable, V any](x *Index) iter.Seq[*entry.Entry[K, V]] {
	return func(yield func(*entry.Entry[K, V]) bool) {
		x.All(func(e *entry.Header) bool { return yield(entry.Of[K, V](e)) })
	}
}
