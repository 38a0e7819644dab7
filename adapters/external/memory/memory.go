// Package memory is a store inside the process, bounded by bytes.
//
// It is the external cache's default, and lets a program or a test that is written
// for Redis run with no server. Caches that share one Store behave like processes
// that share a server.
package memory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// ErrClosed fails every call of a store that is closed. It is not a cache's
// ErrClosed: to a cache that is still open, it is a store that has failed.
var ErrClosed = errors.New("memory: store is closed")

// overhead is about what an entry costs besides its key and value.
const overhead = 256

// Options configure a Store. The zero value is ready to use.
type Options struct {
	MaxBytes int64       // for keys, values and 256 bytes more for each; 0 means 64 MiB
	Clock    clock.Clock // judges TTLs; nil means the real one
}

// Store is a [store.Store] and a [store.Broadcaster]. It evicts the least recently
// used keys. It is safe for concurrent use, and only Subscribe blocks.
type Store struct {
	items    *memoize.Cache[string, item]
	maxBytes int64
	closed   chan struct{}

	mu          sync.Mutex // makes each write atomic with its condition, and guards subscribers
	subscribers map[*subscriber]struct{}
}

type item struct {
	value string
	ttl   time.Duration
}

func weigh(key string, it item) int64 { return int64(len(key)) + int64(len(it.value)) + overhead }

// New returns an empty store, or an error that names the bad option.
func New(opts Options) (*Store, error) {
	if err := check.First("memory", check.NotNegative("MaxBytes", opts.MaxBytes)); err != nil {
		return nil, err
	}
	maxBytes := cmp.Or(opts.MaxBytes, 64<<20)
	items, err := memoize.New(memoize.Options[string, item]{
		Capacity: maxBytes,
		Weigh:    weigh,
		// A policy that favours old keys would evict a lease or fence just written.
		Backend: lru.New[string, item],
		TTLFunc: func(_ string, it item) time.Duration { return it.ttl },
		Clock:   opts.Clock,
	})
	if err != nil {
		return nil, err
	}
	return &Store{items: items, maxBytes: maxBytes, closed: make(chan struct{}), subscribers: map[*subscriber]struct{}{}}, nil
}

// Get implements [store.Store].
func (s *Store) Get(_ context.Context, keys []string) ([][]byte, error) {
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = s.get(key)
	}
	if err := s.err(); err != nil {
		return nil, err
	}
	return values, nil
}

func (s *Store) get(key string) []byte {
	if it, ok := s.items.GetIfPresent(key); ok {
		return []byte(it.value)
	}
	return nil
}

// Set implements [store.Store].
func (s *Store) Set(_ context.Context, writes []store.Write) (applied []bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.err(); err != nil {
		return nil, err
	}
	applied = make([]bool, len(writes))
	for i, w := range writes {
		it := item{string(w.Value), w.TTL}
		if weigh(w.Key, it) > s.maxBytes {
			err = fmt.Errorf("memory: %w: %d bytes, and MaxBytes is %d", store.ErrTooLarge, len(w.Value), s.maxBytes)
		} else if w.Allowed(s.get(w.Key)) {
			applied[i] = true
			s.items.Set(w.Key, it)
		}
	}
	return applied, err
}

// Close empties the store and ends its subscriptions. It is idempotent, safe
// beside any call, and always returns nil.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err() == nil {
		close(s.closed)
	}
	return s.items.Close()
}

func (s *Store) err() error {
	select {
	case <-s.closed:
		return ErrClosed
	default:
		return nil
	}
}
