package refresh

import (
	"iter"
	"sync/atomic"

	"github.com/cortado-cache/cortado/backends"
)

// slot is the backend of a Value. With one key, there is nothing to hash or evict.
type slot[V any] struct {
	entry atomic.Pointer[backends.Entry[only, V]]
}

func newSlot[V any](backends.Options[only, V]) (backends.Backend[only, V], error) {
	return new(slot[V]), nil
}

func (s *slot[V]) Get(only) *backends.Entry[only, V]    { return s.entry.Load() }
func (s *slot[V]) Peek(only) *backends.Entry[only, V]   { return s.entry.Load() }
func (s *slot[V]) Delete(only) *backends.Entry[only, V] { return s.entry.Swap(nil) }
func (s *slot[V]) Close()                               {}

func (s *slot[V]) Set(e *backends.Entry[only, V]) *backends.Entry[only, V] { return s.entry.Swap(e) }

func (s *slot[V]) All() iter.Seq[*backends.Entry[only, V]] {
	return func(yield func(*backends.Entry[only, V]) bool) {
		if e := s.entry.Load(); e != nil {
			yield(e)
		}
	}
}
