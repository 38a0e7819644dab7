package external

import (
	"bytes"
	"encoding/gob"
)

// Codec turns values into bytes and back. It must be safe for concurrent use.
// A panic in it becomes an error.
type Codec[V any] interface {
	// Marshal returns bytes that the cache may keep.
	Marshal(value V) ([]byte, error)

	// Unmarshal must not change data, or return a value that points into it.
	Unmarshal(data []byte) (V, error)
}

// JSON returns the codec of encoding/json, which keeps only exported fields.
// A V of type string may hold any bytes. It refuses other values with text that is
// not UTF-8, and a struct whose fields are all unexported: they would come back changed.
func JSON[V any]() Codec[V] { return jsonCodec[V]{} }

// Gob returns the codec of encoding/gob. Each value carries its own type description.
func Gob[V any]() Codec[V] { return gobCodec[V]{} }

// Raw returns the codec that stores bytes as they are.
func Raw() Codec[[]byte] { return rawCodec{} }

type gobCodec[V any] struct{}

func (gobCodec[V]) Marshal(value V) ([]byte, error) {
	var out bytes.Buffer
	err := gob.NewEncoder(&out).Encode(&value)
	return out.Bytes(), err
}

func (gobCodec[V]) Unmarshal(data []byte) (value V, err error) {
	err = gob.NewDecoder(bytes.NewReader(data)).Decode(&value)
	return value, err
}

type rawCodec struct{}

func (rawCodec) Marshal(value []byte) ([]byte, error)  { return bytes.Clone(value), nil }
func (rawCodec) Unmarshal(data []byte) ([]byte, error) { return bytes.Clone(data), nil }
