package store

import (
	"math"
	"reflect"
)

// This file has the two things that a cache must learn of keys and values whose
// types it does not know.

// FailureWeight returns the weight of a remembered failure, in a cache whose values
// have weights. There is no value to weigh, and the unit is unknown. So it is about
// the bytes that the failure takes, which is right if the unit is bytes; but little
// enough that hundreds fit, which matters if the unit is something larger.
func FailureWeight[K comparable](key K, err error, capacity int64) int64 {
	const overhead, atLeast = 200, 512
	if capacity < 2*atLeast {
		return 1
	}
	return min(int64(overhead+textIn(reflect.ValueOf(key))+len(err.Error())), capacity/atLeast)
}

// textIn returns the total length of the strings in a key.
func textIn(v reflect.Value) (n int) {
	switch v.Kind() {
	case reflect.String:
		return v.Len()
	case reflect.Interface:
		return textIn(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			n += textIn(v.Field(i))
		}
	case reflect.Array:
		for i := range v.Len() {
			n += textIn(v.Index(i))
		}
	}
	return n
}

// Same reports whether a and b are the same value. It is ==, extended to slices and
// maps, which are the same if they share their memory, and to functions and NaN.
func Same[V any](a, b V) bool { return same(reflect.ValueOf(&a).Elem(), reflect.ValueOf(&b).Elem()) }

func same(a, b reflect.Value) bool {
	switch a.Kind() {
	case reflect.Slice:
		return a.Pointer() == b.Pointer() && a.Len() == b.Len()
	case reflect.Map:
		return a.Pointer() == b.Pointer()
	case reflect.Float32, reflect.Float64:
		return math.Float64bits(a.Float()) == math.Float64bits(b.Float())
	case reflect.Func:
		// Pointer gives the code, which closures share. Only the variable tells them apart.
		if !a.CanAddr() {
			return a.IsNil() && b.IsNil()
		}
		return *(*uintptr)(a.Addr().UnsafePointer()) == *(*uintptr)(b.Addr().UnsafePointer())
	case reflect.Interface:
		a, b = a.Elem(), b.Elem()
		if !a.IsValid() || !b.IsValid() {
			return a.IsValid() == b.IsValid()
		}
		return a.Type() == b.Type() && same(addressable(a), addressable(b))
	case reflect.Struct:
		for i := range a.NumField() {
			if !same(a.Field(i), b.Field(i)) {
				return false
			}
		}
		return true
	case reflect.Array:
		for i := range a.Len() {
			if !same(a.Index(i), b.Index(i)) {
				return false
			}
		}
		return true
	}
	return a.Equal(b)
}

// addressable returns a copy of v in a variable, if v may hold a function and can be copied.
func addressable(v reflect.Value) reflect.Value {
	if k := v.Kind(); !v.CanInterface() || (k != reflect.Func && k != reflect.Struct && k != reflect.Array) {
		return v
	}
	variable := reflect.New(v.Type()).Elem()
	variable.Set(v)
	return variable
}
