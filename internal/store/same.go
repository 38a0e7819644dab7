package store

import (
	"math"
	"reflect"

	"github.com/cortado-cache/cortado/internal/entry"
)

// Same reports whether a and b are the same value. It is ==, extended to slices and
// maps, which are the same if they share their memory, and to functions and NaN.
func Same[V any](a, b V) bool { return sameVariables(&a, &b) }

func sameVariables(a, b any) bool { return same(reflect.ValueOf(a).Elem(), reflect.ValueOf(b).Elem()) }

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
		return entry.ClosureIn(a) == entry.ClosureIn(b)
	case reflect.Interface:
		a = a.Elem()
		b = b.Elem()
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
