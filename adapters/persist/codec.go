package persist

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/internal/guard"
)

// An encoder turns entries into bytes that it knows a restore can read.
type encoder[K comparable, V any] struct {
	opts                 Options[K, V]
	checkKey, checkValue bool // by decoding them again
}

func newEncoder[K comparable, V any](opts Options[K, V]) encoder[K, V] {
	key := reflect.TypeFor[K]()
	plainKey := key.PkgPath() == "" && (key.Kind() <= reflect.Uintptr || key.Kind() == reflect.String)
	return encoder[K, V]{
		opts:       opts,
		checkKey:   !plainKey || !isJSON(opts.KeyCodec),
		checkValue: !isJSON(opts.Codec) || !alwaysDecodes(reflect.TypeFor[V](), nil),
	}
}

func isJSON[T any](codec external.Codec[T]) bool {
	return reflect.TypeOf(codec) == reflect.TypeOf(external.JSON[T]())
}

// encode returns an entry's bytes, or why it cannot be saved. A codec's panic is an error.
func (e *encoder[K, V]) encode(key K, value V) (keyData, valueData []byte, err error) {
	guard.Run(func() {
		keyData, err = e.encodeKey(key)
		if err == nil {
			valueData, err = e.encodeValue(value)
		}
	}, func(cause error) { err = cause })
	if size := int64(len(keyData)) + int64(len(valueData)); err == nil && size > maxRecord {
		err = fmt.Errorf("it takes %d bytes, and the limit is %d", size, maxRecord)
	}
	return keyData, valueData, err
}

// encodeKey refuses a key that would come back as another, since its value would
// then answer for that other key.
func (e *encoder[K, V]) encodeKey(key K) ([]byte, error) {
	data, err := e.opts.KeyCodec.Marshal(key)
	if err != nil {
		return nil, fmt.Errorf("encoding a key: %w", err)
	}
	if !e.checkKey {
		return data, nil
	}
	back, err := e.opts.KeyCodec.Unmarshal(data)
	if err != nil {
		return nil, fmt.Errorf("a %T does not come back the same through KeyCodec: %w", key, err)
	}
	if back != key {
		return nil, fmt.Errorf("a %T does not come back the same through KeyCodec", key)
	}
	return data, nil
}

func (e *encoder[K, V]) encodeValue(value V) ([]byte, error) {
	data, err := e.opts.Codec.Marshal(value)
	if err != nil {
		return nil, fmt.Errorf("encoding a value: %w", err)
	}
	if e.checkValue {
		if _, err := e.opts.Codec.Unmarshal(data); err != nil {
			return nil, fmt.Errorf("the value cannot be read back: %w", err)
		}
	}
	return data, nil
}

// decode returns the entry that encode was given. A codec's panic is an error.
func (o *Options[K, V]) decode(keyData, valueData []byte) (key K, value V, err error) {
	guard.Run(func() {
		key, err = o.KeyCodec.Unmarshal(keyData)
		if err != nil {
			err = fmt.Errorf("decoding the key: %w", err)
			return
		}
		value, err = o.Codec.Unmarshal(valueData)
		if err != nil {
			err = fmt.Errorf("decoding the value: %w", err)
		}
	}, func(cause error) { err = cause })
	return key, value, err
}

// ownEncodings are the interfaces by which a type takes over its JSON.
var ownEncodings = []reflect.Type{
	reflect.TypeFor[json.Marshaler](), reflect.TypeFor[json.Unmarshaler](),
	reflect.TypeFor[encoding.TextMarshaler](), reflect.TypeFor[encoding.TextUnmarshaler](),
}

// alwaysDecodes reports whether encoding/json is sure to read whatever it writes for a t,
// which lies inside the types within. Decoding costs more than the rest of a save, so it
// is worth knowing. In doubt, the answer is no.
func alwaysDecodes(t reflect.Type, within []reflect.Type) bool {
	if t == reflect.TypeFor[time.Time]() {
		return true
	}
	recursive := slices.Contains(within, t) // and so it can nest deeper than the decoder allows
	if recursive || slices.ContainsFunc(ownEncodings, reflect.PointerTo(t).Implements) {
		return false
	}
	within = append(within, t)
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return alwaysDecodes(t.Elem(), within)
	case reflect.Map:
		return alwaysDecodes(t.Key(), within) && t.Key().Kind() != reflect.Pointer && alwaysDecodes(t.Elem(), within)
	case reflect.Struct:
		for i := range t.NumField() {
			field := t.Field(i)
			if !field.IsExported() && !field.Anonymous { // JSON leaves it out
				continue
			}
			hiddenPointer := !field.IsExported() && field.Type.Kind() == reflect.Pointer // which the decoder cannot set
			if hiddenPointer || !alwaysDecodes(field.Type, within) {
				return false
			}
		}
		return true
	}
	return t.Kind() <= reflect.Float64 || t.Kind() == reflect.String
}
