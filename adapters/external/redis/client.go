package redis

import (
	"context"
	"reflect"
	"strconv"

	goredis "github.com/redis/go-redis/v9"
)

// unsafeSettings names the settings of client with which a read can miss an earlier write.
func unsafeSettings(client goredis.UniversalClient) (names []string) {
	var options reflect.Value
	switch client := client.(type) {
	case *goredis.Ring:
		return []string{"Ring"} // it moves keys while a shard is down, and back afterwards
	case *goredis.ClusterClient:
		options = reflect.ValueOf(client.Options())
	case *goredis.Client:
		if isBlank(client) {
			return nil
		}
		options = reflect.ValueOf(client.Options())
	default:
		return nil
	}
	// By name, since not every version of the client has them all.
	for _, name := range []string{"RouteByLatency", "RouteRandomly", "ReadOnly", "ClientSideCacheConfig", "ClientSideCache"} {
		if field := options.Elem().FieldByName(name); field.IsValid() && !field.IsZero() {
			names = append(names, name)
		}
	}
	return names
}

// isBlank reports whether client is the zero value, which has no options to look at.
func isBlank(client *goredis.Client) bool { return reflect.ValueOf(client).Elem().IsZero() }

// answered notes that a call has succeeded.
func (s *Store) answered() {
	if !s.mapped.Load() {
		s.mapped.Store(true)
	}
}

// ServerOf implements [store.Router]. It does not block.
func (s *Store) ServerOf(key string) string {
	var node *goredis.Client
	if ring, ok := s.client.(*goredis.Ring); ok {
		node, _ = ring.GetShardClientForKey(s.prefix + key)
	} else if s.cluster != nil && s.mapped.Load() { // before that, the client would ask the Cluster
		node, _ = s.cluster.MasterForKey(context.Background(), s.prefix+key)
	}
	if node == nil {
		return ""
	}
	return node.Options().Addr
}

// messenger returns the client through which to use a channel, and a function to
// call if that fails.
//
// A Cluster passes each message to every node, but its client always uses the node
// that the channel's name hashes to. So after each failure another name is hashed.
func (s *Store) messenger(ctx context.Context, channel string) (_ goredis.UniversalClient, failed func()) {
	detour := s.detour.Load()
	failed = func() { s.detour.CompareAndSwap(detour, detour+1) }
	if ring, ok := s.client.(*goredis.Ring); ok { // its shards pass nothing on, so an echo must use the channel's
		if shard, err := ring.GetShardClientForKey(channel); err == nil {
			return shard, failed
		}
	} else if s.cluster != nil && detour > 0 {
		if node, err := s.cluster.MasterForKey(ctx, strconv.Itoa(int(detour))+channel); err == nil {
			return node, failed
		}
	}
	return s.client, failed
}
