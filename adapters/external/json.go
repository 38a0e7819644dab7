package external

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"unicode/utf8"
)

type jsonCodec[V any] struct{}

// binaryString is how a string that is not UTF-8 is stored. As a JSON string, each
// of its bad bytes would come back as U+FFFD.
type binaryString struct {
	Bytes []byte `json:"bytes"`
}

func (c jsonCodec[V]) Marshal(value V) ([]byte, error) {
	if text, ok := any(&value).(*string); ok && !utf8.ValidString(*text) {
		return json.Marshal(binaryString{[]byte(*text)})
	}
	// With a pointer, a MarshalJSON that has a pointer receiver is used, as the
	// matching UnmarshalJSON always is.
	data, err := json.Marshal(&value)
	switch {
	case err != nil:
		return nil, err
	case c.mended(data):
		return nil, errors.New("JSON cannot hold text that is not UTF-8; use []byte or another Codec")
	case string(data) == "{}" && allHidden(reflect.Indirect(reflect.ValueOf(value))):
		return nil, fmt.Errorf("JSON cannot hold a %T, which has no exported fields", value)
	}
	return data, nil
}

func (jsonCodec[V]) Unmarshal(data []byte) (value V, err error) {
	if text, ok := any(&value).(*string); ok && bytes.HasPrefix(data, []byte(`{"bytes":`)) {
		var binary binaryString
		err = json.Unmarshal(data, &binary)
		*text = string(binary.Bytes)
		return value, err
	}
	err = json.Unmarshal(data, &value)
	return value, err
}

// mended reports whether encoding/json replaced bad bytes in data. It writes an
// escape for those, and a true U+FFFD as itself, so they do not survive a round trip.
func (c jsonCodec[V]) mended(data []byte) bool {
	escape := []byte(`\ufffd`)
	escapes := bytes.Count(data, escape)
	if escapes == 0 {
		return false
	}
	value, _ := c.Unmarshal(data)
	again, _ := json.Marshal(&value)
	return bytes.Count(again, escape) < escapes
}

// allHidden reports whether v is a struct with contents, but only in unexported fields.
func allHidden(v reflect.Value) bool {
	if v.Kind() != reflect.Struct || v.IsZero() || reflect.PointerTo(v.Type()).Implements(reflect.TypeFor[json.Marshaler]()) {
		return false
	}
	for _, field := range reflect.VisibleFields(v.Type()) {
		if field.IsExported() {
			return false
		}
	}
	return true
}
