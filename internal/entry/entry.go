// Package entry defines the record that a cache keeps for each key.
//
// An entry is a [Header], a key and a value, in one allocation. Only the key and the
// value depend on the cache's types. So the engine passes headers around and is
// compiled once, while [Of] and [KeyOf] give generic code the rest of the entry back.
//
// An entry has no links to other entries, since the index and the queues are kept
// beside them. With 8-byte keys and values it takes 48 bytes. What only some entries
// need is in an extra, and what very few need is in [Notes].
//
// Backends outside this module see only the methods of [Entry].
package entry

// Entry is one stored result.
type Entry[K comparable, V any] struct {
	keyed keyed[K] // must be first; see unsafe.go
	value V
}

// keyed is an entry up to its key.
type keyed[K comparable] struct {
	header Header // must be first; see unsafe.go
	key    K
}

// Key returns the entry's key, which never changes.
func (e *Entry[K, V]) Key() K { return e.keyed.key }

// Value returns the entry's value, which never changes.
func (e *Entry[K, V]) Value() V { return e.value }

// Weight returns the entry's weight, which is at least 1 and never changes.
func (e *Entry[K, V]) Weight() int64 { return e.keyed.header.Weight() }

// Expiry orders the entries of one cache by deadline: the smaller expires first.
// It is safe for concurrent use.
func (e *Entry[K, V]) Expiry() int64 { return e.keyed.header.Deadline() }

// New returns the header of a new entry. If the entry is likely to get a weight, a
// cost or notes, withExtra saves those an allocation of their own.
func New[K comparable, V any](key K, value V, hash uint32, withExtra bool) *Header {
	if !withExtra {
		e := &Entry[K, V]{keyed[K]{Header{Hash: hash}, key}, value}
		return &e.keyed.header
	}
	both := &struct {
		extra extra
		entry Entry[K, V]
	}{extra{weight: 1}, Entry[K, V]{keyed[K]{Header{Hash: hash}, key}, value}}
	return both.entry.keyed.header.attach(&both.extra)
}

// NewKey returns a header that has a key behind it and no value. It is how generic
// code names a key to the engine, when no entry with that key is at hand.
func NewKey[K comparable](key K, hash uint32) *Header {
	k := &keyed[K]{Header{Hash: hash}, key}
	return &k.header
}

// NewKeyWith is NewKey, with a zero T in the same allocation.
func NewKeyWith[T any, K comparable](key K, hash uint32) (*Header, *T) {
	both := &struct {
		other T
		keyed keyed[K]
	}{keyed: keyed[K]{Header{Hash: hash}, key}}
	return &both.keyed.header, &both.other
}

// ValueOf returns the value of h's entry, or the zero V if h is nil.
func ValueOf[K comparable, V any](h *Header) (value V) {
	if h != nil {
		value = Of[K, V](h).value
	}
	return value
}
