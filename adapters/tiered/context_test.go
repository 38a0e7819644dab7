package tiered_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

// traced is a store that counts the calls that lack their caller's context values.
type traced struct {
	store.Store
	store.Broadcaster
	untraced atomic.Int64
}

type traceKey struct{}

func (s *traced) see(ctx context.Context) {
	if ctx.Value(traceKey{}) == nil {
		s.untraced.Add(1)
	}
}

func (s *traced) Get(ctx context.Context, keys []string) ([][]byte, error) {
	s.see(ctx)
	return s.Store.Get(ctx, keys)
}

func (s *traced) Set(ctx context.Context, writes []store.Write) ([]bool, error) {
	s.see(ctx)
	return s.Store.Set(ctx, writes)
}

func (s *traced) Publish(ctx context.Context, channel, message string) error {
	s.see(ctx)
	return s.Broadcaster.Publish(ctx, channel, message)
}

func (s *traced) ServerOf(key string) string { return s.Store.(store.Router).ServerOf(key) }

func TestStoreCallsKeepTheCallersValues(t *testing.T) {
	inner := testserver.RedisCluster.Store(t)
	s := &traced{Store: inner, Broadcaster: inner.(store.Broadcaster)}
	f := newFleet(t, s)
	f.opts.StoreTimeout, f.opts.Tags, f.opts.Lease = 20*time.Second, byInitial, time.Hour
	c, ctx := f.subscribed(s), context.WithValue(t.Context(), traceKey{}, true)
	must(c.Get(ctx, "k"))
	must(c.GetAll(ctx, numbered("k", 10)))
	for _, write := range writes {
		check(t, write(ctx, c, "k"))
	}
	if check(t, c.Close()); s.untraced.Load() != 0 {
		t.Errorf("%d calls lost them", s.untraced.Load())
	}
}
