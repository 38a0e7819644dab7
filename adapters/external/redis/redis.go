// Package redis is a store on Redis, through the application's go-redis client:
// a single node, a Sentinel group or a Cluster.
//
// The client must read from the primary and must not cache replies, which is what
// it does by default. docs/operating.md gives the ACL, and the client settings
// that recover quickly from a failover.
package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"strings"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/internal/check"
)

// Options configure a Store. The zero value is ready to use.
type Options struct {
	// PingEvery is how often a subscription is tested, by publishing to it through
	// the client. It is also how long that message may take to arrive before the
	// subscription counts as broken. 0 means half a second.
	PingEvery time.Duration
}

// Store is a [store.Store], a [store.Broadcaster] and a [store.Router]. It is safe for
// concurrent use and for many caches, and has nothing to close: the client stays yours.
type Store struct {
	client    goredis.UniversalClient
	cluster   *goredis.ClusterClient // the client, if it is one
	oneNode   bool
	pingEvery time.Duration

	mapped atomic.Bool   // the Cluster has answered, so the client knows its slots
	detour atomic.Uint32 // counts failures of messages on a Cluster; see messenger
}

// New returns a store on client. It does not contact the server. If the client has
// a setting that lets invalidated values come back, New logs a warning through log/slog.
func New(client goredis.UniversalClient, opts Options) (*Store, error) {
	if v := reflect.ValueOf(client); client == nil || v.Kind() == reflect.Pointer && v.IsNil() {
		return nil, errors.New("redis: client must not be nil")
	}
	if err := check.First("redis", check.NotNegative("PingEvery", opts.PingEvery)); err != nil {
		return nil, err
	}
	if settings := unsafeSettings(client); len(settings) > 0 {
		slog.Warn("cortado: with this Redis client, invalidated values can come back", "setting", strings.Join(settings, ", "))
	}
	s := &Store{client: client, pingEvery: cmp.Or(opts.PingEvery, 500*time.Millisecond)}
	_, s.oneNode = client.(*goredis.Client)
	s.cluster, _ = client.(*goredis.ClusterClient)
	return s, nil
}

// Get implements [store.Store]. It blocks for one round trip to each node.
func (s *Store) Get(ctx context.Context, keys []string) ([][]byte, error) {
	replies, err := s.mget(ctx, keys)
	if err = s.outcome("get", err); err != nil {
		return nil, err
	}
	size := 0
	for _, reply := range replies {
		text, _ := reply.(string)
		size += len(text)
	}
	values, block := make([][]byte, len(replies)), make([]byte, size) // one allocation for them all
	for i, reply := range replies {
		if text, ok := reply.(string); ok {
			n := copy(block, text)
			values[i], block = block[:n:n], block[n:]
		}
	}
	return values, nil
}

// mget uses MGET even for one key: it takes a key of another type for absent,
// where GET would fail the batch.
func (s *Store) mget(ctx context.Context, keys []string) ([]any, error) {
	if s.oneNode || len(keys) == 1 {
		return s.client.MGet(ctx, keys...).Result()
	}
	// One command cannot span Cluster slots, but a pipeline is split by node.
	pipe := s.client.Pipeline()
	cmds := make([]*goredis.SliceCmd, len(keys))
	for i, key := range keys {
		cmds[i] = pipe.MGet(ctx, key)
	}
	_, err := pipe.Exec(ctx)
	replies := make([]any, 0, len(keys))
	for _, cmd := range cmds {
		replies = append(replies, cmd.Val()...)
	}
	if len(replies) > 0 {
		s.answered()
	}
	return replies, err
}

// outcome notes how a call went, and returns its error with what the user can do about it.
func (s *Store) outcome(op string, err error) error {
	if err == nil {
		s.answered()
		return nil
	}
	switch text := err.Error(); {
	case errors.Is(err, goredis.ErrPoolTimeout): // the one timeout that the client does not mark as such
		return fmt.Errorf("redis: %s: %w: %w", op, err, context.DeadlineExceeded)
	case strings.Contains(text, "NOPERM"), strings.Contains(text, "can't run this command"):
		return fmt.Errorf("redis: %s: the user's ACL needs %s: %w", op, permissions[op], err)
	case strings.Contains(text, "READONLY"):
		return fmt.Errorf("redis: %s: the client is on a replica, after a failover or because of ReplicaOnly: %w", op, err)
	case s.cluster != nil && !errors.Is(err, store.ErrFull):
		// A replica may have taken over. Left alone, the client can take a minute to look.
		s.cluster.ReloadState(context.Background())
	}
	return fmt.Errorf("redis: %s: %w", op, err)
}

// permissions holds the ACL rules that each operation needs.
var permissions = map[string]string{
	"get":       "+mget and the key pattern ~cortado:*",
	"set":       "+mget +set +del +eval and the key pattern ~cortado:*",
	"publish":   "+publish and the channel pattern &cortado:*",
	"subscribe": "+subscribe +publish and the channel pattern &cortado:*",
}
