// Package link is a cache's way to its store. It knows nothing of what the bytes mean.
//
// It splits each batch by server and calls the servers in parallel, so every key
// gets a result of its own. It keeps the caller's deadline whatever the client does,
// counts the calls, and can skip a server that keeps failing. The terms are:
//
//   - call: one method of the store, on one server.
//   - exchange: a few calls that belong together, such as a read and the write that it leads to.
//   - worker: a goroutine that makes a call, so that the caller can stop waiting for it.
//   - skipped: a server whose breaker is open, so that calls of it fail without being sent.
package link

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/memoize"
)

// Package external exports the first two, and describes them.
var (
	ErrTimeout = errors.New("external: store timed out")
	ErrNetwork = errors.New("external: store failed")

	// ErrSkipped fails a call that was not sent, because its server's breaker is open.
	ErrSkipped = fmt.Errorf("%w: its server is being skipped", ErrNetwork)
)

// The most keys in one call of the store. A read has room for 4,096 and their head.
const (
	MaxRead  = 4097
	maxWrite = 256
)

// Options configure a Link.
type Options struct {
	Store   store.Store
	Clock   clock.Clock
	Timeout time.Duration // for each call of the store; 0 means none
	Record  bool          // count events for Stats

	BreakAfter int         // failures in a row that open a server's breaker; 0 means never
	OnBreak    func(error) // told when one opens
}

// A Link is safe for concurrent use. Methods with a context block on the store, and
// return once it ends whatever the store does.
//
//   - Every item of a batch gets a result or an error, and a server fails only its own.
//   - The store gets no empty batch, none over the limits, and no two writes to a key in one.
//   - The store's panics become errors, and each error has a kind that Classify gives.
type Link struct {
	opts   Options
	router store.Router // nil if the store has one server
	closed chan struct{}
	close  sync.Once

	unnamed *Server // the one server, or those that the store cannot tell apart
	mu      sync.RWMutex
	named   map[string]*Server // guarded by mu

	calls, errors, hits, misses, skipped atomic.Uint64
	time                                 atomic.Int64
}

// New returns a Link.
func New(opts Options) *Link {
	l := &Link{opts: opts, closed: make(chan struct{}), named: map[string]*Server{}}
	l.router, _ = opts.Store.(store.Router)
	l.unnamed = l.newServer()
	return l
}

// Close fails waiting and later calls with ErrClosed.
func (l *Link) Close() { l.close.Do(func() { close(l.closed) }) }

// Err returns ErrClosed after Close, and nil before.
func (l *Link) Err() error {
	select {
	case <-l.closed:
		return memoize.ErrClosed
	default:
		return nil
	}
}

// Errors holds an error, or nil, for each key of a batch. It is nil if none failed.
type Errors []error

// At returns the error for the key at index i.
func (e Errors) At(i int) error {
	if e == nil {
		return nil
	}
	return e[i]
}

// First returns the first error, or nil.
func (e Errors) First() error {
	for _, err := range e {
		if err != nil {
			return err
		}
	}
	return nil
}

// Get returns the value of each key, which is nil if it is absent or has an error.
func (l *Link) Get(ctx context.Context, keys []string) ([][]byte, Errors) {
	return sendByServer(ctx, l, keys, func(key string) string { return key }, MaxRead, l.get)
}

func (l *Link) get(ctx context.Context, s *Server, keys []string) ([][]byte, error) {
	values, err := call(ctx, s, keys[0], func(ctx context.Context) ([][]byte, error) { return l.opts.Store.Get(ctx, keys) })
	if err != nil {
		return nil, err
	}
	if len(values) != len(keys) {
		return nil, fmt.Errorf("%w: it gave %d values for %d keys", ErrNetwork, len(values), len(keys))
	}
	return values, nil
}

// Set carries out writes, and reports which were applied. One that has an error
// may have been applied all the same.
func (l *Link) Set(ctx context.Context, writes ...store.Write) ([]bool, Errors) {
	applied, errs := sendByServer(ctx, l, writes, func(w store.Write) string { return w.Key }, maxWrite, l.set)
	for i := range errs {
		if applied[i] {
			errs[i] = nil
		}
	}
	return applied, errs
}

func (l *Link) set(ctx context.Context, s *Server, writes []store.Write) ([]bool, error) {
	// A store takes distinct keys, so a key that comes again goes in a later call.
	if n := distinctPrefix(writes); n < len(writes) {
		applied := make([]bool, len(writes))
		first, err := l.set(ctx, s, writes[:n])
		copy(applied, first)
		if errors.Is(err, ErrTimeout) {
			return applied, err
		}
		rest, restErr := l.set(ctx, s, writes[n:])
		copy(applied[n:], rest)
		return applied, errors.Join(err, restErr)
	}
	applied, err := call(ctx, s, writes[0].Key, func(ctx context.Context) ([]bool, error) { return l.opts.Store.Set(ctx, writes) })
	if len(applied) == len(writes) {
		return applied, err
	}
	if err == nil {
		err = fmt.Errorf("%w: it gave %d results for %d writes", ErrNetwork, len(applied), len(writes))
	}
	return nil, err
}

// distinctPrefix returns how many writes come before the first that repeats a key.
func distinctPrefix(writes []store.Write) int {
	seen := map[string]bool{}
	for i, w := range writes {
		if seen[w.Key] {
			return i
		}
		seen[w.Key] = true
	}
	return len(writes)
}

// Publish sends message, if the store carries messages. No breaker stops it or
// hears of its failure, since a store that refuses messages may still hold values.
func (l *Link) Publish(ctx context.Context, channel, message string) error {
	broadcaster, ok := l.opts.Store.(store.Broadcaster)
	if !ok {
		return nil
	}
	_, err := callWithTimeout(ctx, l.unnamed, func(ctx context.Context) (struct{}, error) {
		return struct{}{}, broadcaster.Publish(ctx, channel, message)
	})
	return err
}

// Count records how the lookups of some keys went, as [store.Stats] describes.
func (l *Link) Count(hits, misses, skipped int) {
	if l.opts.Record {
		l.hits.Add(uint64(hits))
		l.misses.Add(uint64(misses))
		l.skipped.Add(uint64(skipped))
	}
}

// Stats returns the counts, and the state of the breakers.
func (l *Link) Stats() store.Stats {
	return store.Stats{
		Calls: l.calls.Load(), Errors: l.errors.Load(), Time: time.Duration(l.time.Load()),
		Hits: l.hits.Load(), Misses: l.misses.Load(), Skipped: l.skipped.Load(),
		OpenBreakers: len(l.skippedServers()),
	}
}
