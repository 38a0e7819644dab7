// Package redis is a store on Redis, through the application's go-redis client:
// a single node, a Sentinel group or a Cluster.
//
// The client must read from the primary and must not cache replies, which is
// what it does by default. The server must allow MGET, SET, EVAL, PUBLISH,
// SUBSCRIBE and PING.
package redis

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/internal/check"
)

// Options configure a Store. The zero value is ready to use.
type Options struct {
	// PingEvery is how long a subscription may be silent before it is pinged, and
	// how long the reply may take before it counts as broken. 0 means 3 seconds.
	PingEvery time.Duration
}

// Store is a [store.Store] and a [store.Broadcaster]. It is safe for concurrent
// use and for many caches, and has nothing to close: the client stays yours.
type Store struct {
	client    goredis.UniversalClient
	oneNode   bool
	pingEvery time.Duration
}

// New returns a store on client. It does not contact the server.
func New(client goredis.UniversalClient, opts Options) (*Store, error) {
	if v := reflect.ValueOf(client); client == nil || v.Kind() == reflect.Pointer && v.IsNil() {
		return nil, errors.New("redis: client must not be nil")
	}
	if err := check.First("redis", check.NotNegative("PingEvery", opts.PingEvery)); err != nil {
		return nil, err
	}
	if opts.PingEvery == 0 {
		opts.PingEvery = 3 * time.Second
	}
	_, oneNode := client.(*goredis.Client)
	return &Store{client: client, oneNode: oneNode, pingEvery: opts.PingEvery}, nil
}

// Get implements [store.Store]. It blocks for one round trip to each node.
func (s *Store) Get(ctx context.Context, keys []string) ([][]byte, error) {
	replies, err := s.mget(ctx, keys)
	if err != nil {
		return nil, describe("get", err)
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
	if s.oneNode {
		return s.client.MGet(ctx, keys...).Result()
	}
	// One command cannot span Cluster slots, but a pipeline is split by node.
	pipe := s.client.Pipeline()
	cmds := make([]*goredis.SliceCmd, len(keys))
	for i, key := range keys {
		cmds[i] = pipe.MGet(ctx, key)
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return nil, err
	}
	replies := make([]any, 0, len(keys))
	for _, cmd := range cmds {
		replies = append(replies, cmd.Val()...)
	}
	return replies, nil
}

// setIf is store.Write.Allowed followed by the write. Its arguments are the
// value, the TTL in milliseconds and, for IfPrefix, the prefix. It is sent whole
// each time, because EVALSHA cannot recover inside a pipeline from a node that
// has restarted.
const setIf = `local held, prefix = redis.call('MGET', KEYS[1])[1], ARGV[3]
if held == ARGV[1] or (not held and not prefix) or (held and prefix and held:sub(1, #prefix) == prefix) then
	redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
	return 1
end
return 0`

// Set implements [store.Store]. It blocks for one round trip to each node.
func (s *Store) Set(ctx context.Context, writes []store.Write) ([]bool, error) {
	pipe := s.client.Pipeline()
	cmds := make([]*goredis.Cmd, len(writes))
	for i, w := range writes {
		millis := int64((w.TTL-1)/time.Millisecond) + 1
		switch w.If {
		case store.Always:
			cmds[i] = pipe.Do(ctx, "set", w.Key, w.Value, "px", millis)
		case store.IfAbsent:
			cmds[i] = pipe.Eval(ctx, setIf, []string{w.Key}, w.Value, millis)
		default:
			cmds[i] = pipe.Eval(ctx, setIf, []string{w.Key}, w.Value, millis, string(w.Prefix))
		}
	}
	_, err := pipe.Exec(ctx)
	applied := make([]bool, len(writes))
	for i, cmd := range cmds {
		applied[i] = cmd.Err() == nil && (cmd.Val() == "OK" || cmd.Val() == int64(1))
	}
	if err != nil {
		return applied, describe("set", err)
	}
	return applied, nil
}

// describe makes the one timeout that the client does not mark as such recognisable.
func describe(op string, err error) error {
	if errors.Is(err, goredis.ErrPoolTimeout) {
		return fmt.Errorf("redis: %s: %w: %w", op, err, context.DeadlineExceeded)
	}
	return fmt.Errorf("redis: %s: %w", op, err)
}
