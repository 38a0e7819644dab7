package tiered_test

import (
	"context"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

// BenchmarkLocalHit compares a local hit with cortado.Get with a TTL.
func BenchmarkLocalHit(b *testing.B) {
	load := func(_ context.Context, key string) (string, error) { return key, nil }
	plain := must(cortado.New(load, cortado.Options[string, string]{TTL: time.Hour}))
	defer plain.Close()
	shared := open(b, load, options{Name: "bench", Store: testserver.Memory(b), TTL: time.Hour})

	const size = 1 << 10
	ctx, keys := b.Context(), numbered("user-", size)
	must(plain.GetAll(ctx, keys))
	must(shared.GetAll(ctx, keys))
	testserver.Compare(b, size,
		func(i int) { must(shared.Get(ctx, keys[i%size])) },
		func(i int) { must(plain.Get(ctx, keys[i%size])) })
}
