package resource

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/memoize"
)

// A Client describes how to build a service's client, of type C, for a scope.
// It holds no client itself, and may be used with any number of caches at once.
type Client[C any] struct {
	// The address is the Client's identity, so clients need no id and cannot clash.
	start *memoize.Starter[clientKey, any]
}

type clientKey struct {
	start *memoize.Starter[clientKey, any]
	scope Scope
}

// NewClient returns a Client for the resources of one service to share. A cache
// calls build once for each scope, however many fetches are waiting, and again
// after a failure or [Cache.CredentialChanged], or if it made room within
// [Options].MaxClients. It never closes a client, since a fetch may still hold it.
func NewClient[C any](build func(context.Context, Scope) (C, error)) Client[C] {
	if build == nil {
		return Client[C]{}
	}
	start := memoize.Go(func(ctx context.Context, key clientKey) (any, error) { return build(ctx, key.scope) })
	return Client[C]{&start}
}

// ClientBacked is like [Cached], for a call that is made on the scope's client. Fetches
// share that client, so it must be safe for concurrent use.
func ClientBacked[C, T any](id string, ttl time.Duration, client Client[C], fetch func(context.Context, C) (T, error)) Resource[T] {
	if client.start == nil {
		return invalid[T]("client of %q must come from NewClient, with a function that is not nil", id)
	}
	if fetch == nil {
		return Compound[T](id, ttl, nil)
	}
	return Compound(id, ttl, func(ctx context.Context, c *Cache, scope Scope) (value T, err error) {
		built, err := c.clients.Await(ctx, clientKey{client.start, scope}, *client.start)
		if err != nil {
			return value, err
		}
		typed, _ := built.(C) // fails only for a nil interface
		return fetch(ctx, typed)
	})
}
