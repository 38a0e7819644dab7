package tiered

import (
	"fmt"
	"reflect"
	"strconv"

	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/memoize"
)

// storeKey returns key's name in the store.
func (c *Cache[K, V]) storeKey(key K) (name string, err error) {
	guard.Run(
		func() { name = c.ns.Key(c.opts.EncodeKey(key)) },
		func(broke error) { err = fmt.Errorf("tiered: EncodeKey: %w", memoize.NotAbsent(broke)) },
	)
	return name, err
}

// keyEncoder returns the default encoding of K, which docs/formats.md gives.
//
// JSON would be the obvious choice, but it drops unexported fields and mends
// invalid UTF-8, so different keys would share an entry.
func keyEncoder[K comparable]() (func(K) string, error) {
	t := reflect.TypeFor[K]()
	if part := localPart(t); part != nil {
		return nil, fmt.Errorf("a key of type %v holds a %v, which means nothing to another process", t, part)
	}
	if t.Kind() == reflect.String {
		return func(key K) string { return reflect.ValueOf(key).String() }, nil
	}
	return func(key K) string { return string(appendKey(nil, reflect.ValueOf(key))) }, nil
}

// localPart returns a part of t that may be compared by address, or nil.
func localPart(t reflect.Type) reflect.Type {
	switch t.Kind() {
	case reflect.Pointer, reflect.Chan, reflect.Interface, reflect.UnsafePointer:
		return t
	case reflect.Array:
		return localPart(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			field := t.Field(i)
			if part := localPart(field.Type); part != nil && field.Name != "_" {
				return part
			}
		}
	}
	return nil
}

func appendKey(b []byte, v reflect.Value) []byte {
	switch {
	case v.Kind() == reflect.String:
		return append(append(strconv.AppendInt(b, int64(v.Len()), 10), '.'), v.String()...)
	case v.Kind() == reflect.Bool:
		return strconv.AppendBool(b, v.Bool())
	case v.CanInt():
		return strconv.AppendInt(b, v.Int(), 10)
	case v.CanUint():
		return strconv.AppendUint(b, v.Uint(), 10)
	case v.CanFloat():
		return appendFloat(b, v.Float())
	case v.CanComplex():
		return appendFloat(append(appendFloat(b, real(v.Complex())), ','), imag(v.Complex()))
	}
	separator := ""
	if v.Kind() == reflect.Array {
		for i := range v.Len() {
			b = appendKey(append(b, separator...), v.Index(i))
			separator = ","
		}
		return b
	}
	for i := range v.NumField() {
		field := v.Type().Field(i)
		value := v.Field(i)
		// With the names in the key, reordering fields cannot give one key another's value.
		if field.Name != "_" {
			b = appendKey(append(b, separator+field.Name+"="...), value)
			separator = ","
		}
	}
	return b
}

func appendFloat(b []byte, f float64) []byte {
	if f == 0 {
		f = 0 // -0 is the same key
	}
	return strconv.AppendFloat(b, f, 'g', -1, 64)
}
