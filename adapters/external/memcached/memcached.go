// Package memcached is a store on one or several memcached servers, through the
// application's gomemcache client.
//
// Every process must give its client the same servers in the same order.
// Memcached carries no messages, so a tiered cache on it relies on its LocalTTL.
package memcached

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/internal/check"
)

// Options configure a Store. The zero value is ready to use.
type Options struct {
	// Parallel is how many writes of one batch are sent at once, since the client
	// cannot pipeline them. 0 means the client's MaxIdleConns, up to 16: any more
	// than that would open a connection for each write.
	Parallel int
}

// Store is a [store.Store] and a [store.Router]. It is safe for concurrent use and
// for many caches, and has nothing to close: the client stays yours.
type Store struct {
	client   *memcache.Client
	servers  memcache.ServerSelector // nil if the client's could not be found
	parallel int
}

// New returns a store on client. It does not contact the servers.
func New(client *memcache.Client, opts Options) (*Store, error) {
	if client == nil {
		return nil, errors.New("memcached: client must not be nil")
	}
	if err := check.First("memcached", check.NotNegative("Parallel", opts.Parallel)); err != nil {
		return nil, err
	}
	if opts.Parallel == 0 {
		opts.Parallel = min(max(client.MaxIdleConns, memcache.DefaultMaxIdleConns), 16)
	}
	return &Store{client: client, servers: selectorOf(client), parallel: opts.Parallel}, nil
}

// Get implements [store.Store]. It blocks for one round trip to each server, for
// as long as the client's Timeout allows.
func (s *Store) Get(_ context.Context, keys []string) ([][]byte, error) {
	values := make([][]byte, len(keys))
	if err := s.pastDeadConnections(func() error { return s.read(keys, values) }); err != nil {
		return nil, describe("get", err)
	}
	return values, nil
}

func (s *Store) read(keys []string, values [][]byte) error {
	if len(keys) == 1 { // GetMulti would start a goroutine
		item, err := s.client.Get(keys[0])
		if err == nil {
			values[0] = item.Value
		} else if errors.Is(err, memcache.ErrCacheMiss) {
			return nil
		}
		return err
	}
	items, err := s.client.GetMulti(keys)
	for i, key := range keys {
		if item := items[key]; item != nil && err == nil {
			values[i] = item.Value
		}
	}
	return err
}

// Set implements [store.Store]. It blocks for one round trip for each write, or
// two for IfPrefix, and starts no further write once ctx has ended.
func (s *Store) Set(ctx context.Context, writes []store.Write) ([]bool, error) {
	applied := make([]bool, len(writes))
	errs := make([]error, len(writes))
	var taken atomic.Int64
	work := func() {
		for i := int(taken.Add(1)) - 1; i < len(writes); i = int(taken.Add(1)) - 1 {
			errs[i] = s.pastDeadConnections(func() (err error) {
				applied[i], err = s.write(ctx, writes[i])
				return err
			})
		}
	}
	var helpers sync.WaitGroup
	for range min(s.parallel, len(writes)) - 1 {
		helpers.Go(work)
	}
	work()
	helpers.Wait()
	var failed error
	for _, err := range errs {
		if err != nil && (failed == nil || errors.Is(failed, store.ErrFull)) { // any other failure comes first
			failed = describe("set", err)
		}
	}
	return applied, failed
}

// maxRaces bounds how often a write may find that its key changed between the
// read and the swap, and yet still meets the condition.
const maxRaces = 100

func (s *Store) write(ctx context.Context, w store.Write) (bool, error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}
	item := &memcache.Item{Key: w.Key, Value: w.Value, Expiration: expiration(w.TTL, time.Now())}
	switch w.If {
	case store.Always:
		err := s.client.Set(item)
		return err == nil, err
	case store.IfAbsent:
		if err := s.client.Add(item); !errors.Is(err, memcache.ErrNotStored) {
			return err == nil, err
		}
	}
	// The CAS number is read afresh each time. Kept for longer it could match
	// again, because a server that restarts counts from 1.
	for range maxRaces {
		held, err := s.client.Get(w.Key)
		if err == nil {
			if !w.Allowed(held.Value) {
				return false, nil
			}
			item.CasID = held.CasID
			err = s.client.CompareAndSwap(item)
		}
		if errors.Is(err, memcache.ErrCacheMiss) {
			return false, nil
		}
		if !errors.Is(err, memcache.ErrCASConflict) {
			return err == nil, err
		}
	}
	return false, errors.New("compare-and-swap keeps failing: is it turned off on the server?")
}

// expiration returns what the protocol needs for an item to last at least ttl.
func expiration(ttl time.Duration, now time.Time) int32 {
	const longestRelative = 30 * 24 * 60 * 60 // more is read as a Unix time
	// One second more than rounding up: the server's clock may be about to tick.
	seconds := int64((ttl-1)/time.Second) + 2
	if seconds <= longestRelative || now.Unix()+longestRelative >= math.MaxInt32 {
		return int32(min(seconds, longestRelative))
	}
	return int32(min(now.Unix()+seconds, math.MaxInt32))
}

// describe makes the client's errors recognisable by [errors.Is].
func describe(op string, err error) error {
	var connect *memcache.ConnectTimeoutError
	switch {
	case errors.As(err, &connect):
		return fmt.Errorf("memcached: %s: %w: %w", op, err, context.DeadlineExceeded)
	case strings.Contains(err.Error(), "out of memory storing"): // a set that fails so removes the old item
		return fmt.Errorf("memcached: %s: %w: the server was started with -M", op, store.ErrFull)
	case strings.Contains(err.Error(), "object too large"):
		return fmt.Errorf("memcached: %s: %w for the server's item size limit", op, store.ErrTooLarge)
	}
	return fmt.Errorf("memcached: %s: %w", op, err)
}
