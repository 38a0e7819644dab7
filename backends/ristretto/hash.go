package ristretto

import (
	"hash/maphash"
	"reflect"
)

// newHash returns a hash function with a new seed.
//
// A hash has a place for one key, so keys that always collided would always evict
// each other. Package maphash leaves out the type of a value in an interface, so that
// userID(7) and orderID(7) do. Where a key can hold one, its type is mixed in here.
func newHash[K comparable]() func(K) uint64 {
	seed := maphash.MakeSeed()
	if !hasInterface(reflect.TypeFor[K]()) {
		return func(key K) uint64 { return maphash.Comparable(seed, key) }
	}
	return func(key K) uint64 {
		return mixTypes(seed, maphash.Comparable(seed, key), reflect.ValueOf(&key).Elem())
	}
}

func hasInterface(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return hasInterface(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if hasInterface(t.Field(i).Type) {
				return true
			}
		}
	}
	return t.Kind() == reflect.Interface
}

// mixTypes returns hash combined with the type in each interface within v.
func mixTypes(seed maphash.Seed, hash uint64, v reflect.Value) uint64 {
	switch v.Kind() {
	case reflect.Interface:
		var held reflect.Type
		if !v.IsNil() {
			held = v.Elem().Type()
		}
		return mixTypes(seed, maphash.Comparable(seed, [2]uint64{hash, maphash.Comparable(seed, held)}), v.Elem())
	case reflect.Array:
		for i := range v.Len() {
			hash = mixTypes(seed, hash, v.Index(i))
		}
	case reflect.Struct:
		for i := range v.NumField() {
			hash = mixTypes(seed, hash, v.Field(i))
		}
	}
	return hash
}
