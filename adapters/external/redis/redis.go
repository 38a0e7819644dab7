// Package redis is a store on Redis, through the application's go-redis client:
// a single address, a Sentinel group or a Cluster.
//
// The client must read from the primary and must not cache replies, which is what
// it does by default. docs/stores.md gives the ACL, and the client settings
// that recover quickly from a failover.
package redis

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"reflect"
	"strings"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/internal/check"
)

// Options configure a Store. The zero value is ready to use.
type Options struct {
	// Prefix goes before every key and channel, for a server that grants access by
	// prefix. It is printable ASCII, without spaces or any of {}[]*?\.
	Prefix string

	// PingEvery is how often a subscription is tested, by publishing to it through
	// the client. It is also how long that message may take to arrive before the
	// subscription counts as broken. 0 means half a second.
	PingEvery time.Duration

	// IdlePingEvery lets the time between those tests grow to this, while the store
	// publishes nothing and no call fails. A subscription that breaks in silence
	// then goes unnoticed for as long. 0 means PingEvery.
	IdlePingEvery time.Duration

	// NoReplicaCheck saves the command with which each call to a single address makes
	// sure that it has not reached a replica. Set it only if a failover cannot leave
	// connections on one, as behind a proxy that follows the primary itself.
	NoReplicaCheck bool
}

// Store is a [store.Store], a [store.Broadcaster] and a [store.Router]. It is safe for
// concurrent use and for many caches, and has nothing to close: the client stays yours.
type Store struct {
	client  goredis.UniversalClient
	cluster *goredis.ClusterClient // the client, if it is one
	oneNode bool                   // the client is a *goredis.Client, so one command can name any keys
	prefix  string
	primary *primaryCheck // nil if calls need no check
	pings   pingSchedule

	mapped atomic.Bool   // the Cluster has answered, so the client knows its slots
	detour atomic.Uint32 // counts failures of messages on a Cluster; see messenger
}

// New returns a store on client. It does not contact the server. If the client has
// a setting that lets invalidated values come back, New logs a warning through log/slog.
func New(client goredis.UniversalClient, opts Options) (*Store, error) {
	if v := reflect.ValueOf(client); client == nil || v.Kind() == reflect.Pointer && v.IsNil() {
		return nil, errors.New("redis: client must not be nil")
	}
	pingEvery := cmp.Or(opts.PingEvery, 500*time.Millisecond)
	idlePingEvery := cmp.Or(opts.IdlePingEvery, pingEvery)
	if err := check.First("redis",
		check.That(!strings.ContainsFunc(opts.Prefix, barredFromPrefix),
			`Prefix must be printable ASCII, without spaces or any of {}[]*?\, got %q`, opts.Prefix),
		check.NotNegative("PingEvery", opts.PingEvery),
		check.That(idlePingEvery >= pingEvery, "IdlePingEvery (%v) must not be shorter than PingEvery (%v)", idlePingEvery, pingEvery),
	); err != nil {
		return nil, err
	}
	if settings := unsafeSettings(client); len(settings) > 0 {
		slog.Warn("cortado: with this Redis client, invalidated values can come back", "setting", strings.Join(settings, ", "))
	}
	s := &Store{client: client, prefix: opts.Prefix}
	s.pings.busy, s.pings.idle = pingEvery, idlePingEvery
	_, s.oneNode = client.(*goredis.Client)
	s.cluster, _ = client.(*goredis.ClusterClient)
	if !opts.NoReplicaCheck && canStayOnReplica(client) {
		s.primary = new(primaryCheck)
	}
	return s, nil
}

// barredFromPrefix reports whether a Prefix may not have c. Braces would put every key
// in one Cluster slot, and the other marks have a meaning in an ACL's patterns.
func barredFromPrefix(c rune) bool {
	return c <= ' ' || c > '~' || strings.ContainsRune(`{}[]*?\`, c)
}

// Get implements [store.Store]. It blocks for one round trip to each node.
func (s *Store) Get(ctx context.Context, keys []string) ([][]byte, error) {
	replies, err := s.mget(ctx, s.prefixed(keys))
	if err != nil {
		return nil, s.failed("get", err)
	}
	s.answered()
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

// prefixed returns keys as the server knows them.
func (s *Store) prefixed(keys []string) []string {
	if s.prefix == "" {
		return keys
	}
	full := make([]string, len(keys))
	for i, key := range keys {
		full[i] = s.prefix + key
	}
	return full
}

// mget uses MGET even for one key: it takes a key of another type for absent,
// where GET would fail the batch.
func (s *Store) mget(ctx context.Context, keys []string) ([]any, error) {
	primary := s.primary.forRead()
	oneCommand := s.oneNode || len(keys) == 1
	if oneCommand && primary == nil {
		return s.client.MGet(ctx, keys...).Result()
	}
	var cmds []*goredis.SliceCmd
	err := primary.pipeline(ctx, s.client, keys[0], func(pipe goredis.Pipeliner) {
		if oneCommand {
			cmds = append(cmds[:0], pipe.MGet(ctx, keys...))
			return
		}
		// One command cannot span Cluster slots, but a pipeline is split by node.
		cmds = cmds[:0]
		for _, key := range keys {
			cmds = append(cmds, pipe.MGet(ctx, key))
		}
	})
	if isReadOnly(err) && primary.allowReplicaReads() {
		return s.mget(ctx, keys)
	}
	replies := cmds[0].Val()
	for _, cmd := range cmds[1:] {
		replies = append(replies, cmd.Val()...)
	}
	if len(replies) > 0 {
		s.answered()
	}
	return replies, err
}
