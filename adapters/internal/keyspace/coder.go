package keyspace

import (
	"cmp"
	"context"
	"fmt"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/memoize"
)

// defaultMaxValue leaves room for an envelope within memcached's default of 1 MiB.
const defaultMaxValue = 1_000_000

// Coder runs a user's codec. Its panics become errors.
type Coder[V any] struct {
	Codec interface {
		Marshal(V) ([]byte, error)
		Unmarshal([]byte) (V, error)
	}
	MaxValueBytes int // 0 means the default
}

// Encode returns value's payload.
func (c Coder[V]) Encode(value V) (payload []byte, err error) {
	guard.Run(func() { payload, err = c.Codec.Marshal(value) }, func(broke error) { err = broke })
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCodec, memoize.NotAbsent(err))
	}
	if limit := cmp.Or(c.MaxValueBytes, defaultMaxValue); len(payload) > limit {
		return nil, fmt.Errorf("external: %w: %d bytes, and MaxValueBytes is %d", store.ErrTooLarge, len(payload), limit)
	}
	return payload, nil
}

// Decode returns the value in payload, with the codec's own error.
func (c Coder[V]) Decode(payload []byte) (value V, err error) {
	guard.Run(func() { value, err = c.Codec.Unmarshal(payload) }, func(broke error) { err = broke })
	return value, memoize.NotAbsent(err)
}

// Open returns the value in a slot of Kind Value, fresh or not. One that does not
// decode is reported, and the slot becomes a miss.
func (c Coder[V]) Open(ctx context.Context, s *Space, slot *Slot) (none V, ok bool) {
	if slot.Kind != Value {
		return none, false
	}
	value, err := c.Decode(slot.Payload)
	if err != nil {
		s.Reject(ctx, slot, err)
		return none, false
	}
	return value, true
}
