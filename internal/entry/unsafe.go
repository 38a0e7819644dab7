package entry

import (
	"reflect"
	"unsafe"
)

// This file has all of the engine's unsafe conversions.
//
// A Header is the first field of a keyed, which is the first field of an Entry. So all
// three have one address, and a pointer to one can be converted to a pointer to another.
// An interface would do the same safely, but would double the size of the index and add
// a check to every hit.
//
// The conversions are sound because headers are made only by New, NewKey and NewKeyWith,
// and a header never leaves the cache that made it, whose K and V are fixed. Under -race
// the compiler checks that each result lies within one allocation.

// Of returns the entry that h begins, or nil if h is nil. h must come from New[K, V].
func Of[K comparable, V any](h *Header) *Entry[K, V] { return (*Entry[K, V])(unsafe.Pointer(h)) }

// HeaderOf returns e's header, or nil if e is nil.
func HeaderOf[K comparable, V any](e *Entry[K, V]) *Header { return (*Header)(unsafe.Pointer(e)) }

// KeyOf returns the key behind h, which must have been made with a key of type K.
func KeyOf[K comparable](h *Header) K { return (*keyed[K])(unsafe.Pointer(h)).key }

// Reinterpret returns *p as a To, which must be laid out as *p is. It lets a key of a
// named type be hashed as the integer or string that it is, with no allocation.
func Reinterpret[To, From any](p *From) To { return *(*To)(unsafe.Pointer(p)) }

// ClosureIn returns the address of the closure in a variable of a function type.
// It tells two closures of one function apart, which package reflect cannot.
func ClosureIn(variable reflect.Value) uintptr { return *(*uintptr)(variable.Addr().UnsafePointer()) }
