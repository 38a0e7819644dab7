// Package keyspace is the stored format of the external and tiered caches, and
// the protocols on it that are the same for every store.
//
// Three rules make those safe on a store that loses keys and repeats writes:
//
//   - A value is written on condition that its key is as it was read. Tokens are
//     never reused, so a copy of that write that arrives late does nothing.
//   - Only fences are written blindly. One that arrives late costs a miss.
//   - Whatever is missing counts against an entry, never for it.
package keyspace

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/memoize"
)

// These are exported by package external, which describes them.
var (
	ErrTimeout  = errors.New("external: store timed out")
	ErrNetwork  = errors.New("external: store failed")
	ErrCodec    = errors.New("external: codec failed")
	ErrConflict = errors.New("external: conflicting write")
)

const (
	// MaxRead is the most keys in one read, besides the head.
	MaxRead = 4096

	maxWrite = 256
)

// Options configure a Space. Only Timeout and Schema may be zero.
type Options struct {
	Store   store.Store
	Clock   clock.Clock
	Timeout time.Duration // for each call of the store
	Schema  uint32
	TTL     time.Duration // how long a value is fresh
	Keep    time.Duration // the longest that any entry is stored
	Report  func(error)
}

// Space is one cache's way to its store. It is safe for concurrent use. Methods
// with a context block on the store, and return once it ends whatever the store does.
type Space struct {
	opts    Options
	workers chan struct{} // holds a token for each worker
	idle    chan task     // received from by the workers that have nothing to do
	closed  chan struct{}
	close   sync.Once
}

// New returns a Space.
func New(opts Options) *Space {
	return &Space{opts: opts, workers: make(chan struct{}, maxWorkers), idle: make(chan task), closed: make(chan struct{})}
}

// Close fails waiting and later calls with ErrClosed.
func (s *Space) Close() { s.close.Do(func() { close(s.closed) }) }

// Err returns ErrClosed after Close, and nil before.
func (s *Space) Err() error {
	select {
	case <-s.closed:
		return memoize.ErrClosed
	default:
		return nil
	}
}

// Now reads the cache's clock.
func (s *Space) Now() Time { return Time(s.opts.Clock.Now().UnixNano()) }

func (s *Space) get(ctx context.Context, keys []string) ([][]byte, error) {
	var all [][]byte
	for batch := range slices.Chunk(keys, MaxRead+1) {
		values, err := call(ctx, s, func(ctx context.Context) ([][]byte, error) { return s.opts.Store.Get(ctx, batch) })
		if err != nil {
			return nil, err
		}
		if len(values) != len(batch) {
			return nil, fmt.Errorf("%w: it gave %d values for %d keys", ErrNetwork, len(values), len(batch))
		}
		if len(batch) == len(keys) {
			return values, nil
		}
		all = append(all, values...)
	}
	return all, nil
}

// Write carries out writes to distinct keys, and always returns a result for
// each. With an error, those that are not true have an unknown outcome.
func (s *Space) Write(ctx context.Context, writes ...store.Write) (applied []bool, failed error) {
	applied = make([]bool, len(writes))
	for from := 0; from < len(writes); from += maxWrite {
		batch := writes[from:min(from+maxWrite, len(writes))]
		results, err := call(ctx, s, func(ctx context.Context) ([]bool, error) { return s.opts.Store.Set(ctx, batch) })
		if len(results) == len(batch) {
			copy(applied[from:], results)
		} else if err == nil {
			err = fmt.Errorf("%w: it gave %d results for %d writes", ErrNetwork, len(results), len(batch))
		}
		if failed == nil {
			failed = err
		}
		if errors.Is(err, ErrTimeout) {
			break // every further batch would wait as long
		}
	}
	return applied, failed
}

// Publish sends message on the namespace's channel, if the store has channels.
func (s *Space) Publish(ctx context.Context, ns Namespace, message string) error {
	broadcaster, ok := s.opts.Store.(store.Broadcaster)
	if !ok {
		return nil
	}
	_, err := call(ctx, s, func(ctx context.Context) (struct{}, error) {
		return struct{}{}, broadcaster.Publish(ctx, ns.Channel(), message)
	})
	return err
}
