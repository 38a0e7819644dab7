package metrics_test

import (
	"context"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/metrics"
	"github.com/cortado-cache/cortado/adapters/tiered"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestDeadRedisShowsInTheMetrics(t *testing.T) {
	server, ctx := testserver.Redis(t), t.Context()
	client := goredis.NewClient(&goredis.Options{Addr: server.Addr, MaxRetries: -1, DialerRetries: 1})
	defer client.Close()
	shared := testserver.Must(redis.New(client, redis.Options{}))
	c := testserver.Must(tiered.New(func(_ context.Context, key string) (string, error) { return key, nil },
		tiered.Options[string, string]{Name: "t", Store: shared, RecordStats: true, StoreTimeout: time.Minute, OnError: func(error) {}}))
	defer c.Close()
	direct := testserver.Must(external.New(external.Options[string]{Name: "e", Store: shared, RecordStats: true}))
	defer direct.Close()

	reader := sdkmetric.NewManualReader()
	opts := metrics.Options{Name: "c", MeterProvider: sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader))}
	collector := testserver.Must(metrics.NewCollector(c, opts))
	testserver.Must(metrics.Observe(c, opts))

	kit.Is(t, c.Set(ctx, "stored", "v"), nil)
	testserver.Must(c.GetAll(ctx, []string{"stored", "cold"}))
	contains(t, scrape(t, collector),
		`cortado_store_lookups_total{cache="c",result="hit"} 1`,
		`cortado_store_lookups_total{cache="c",result="miss"} 1`,
		`cortado_store_errors_total{cache="c"} 0`,
		`cortado_store_open_breakers{cache="c"} 0`,
		`cortado_store_subscribed{cache="c"} 1`,
	)

	server.Kill()
	for _, key := range []string{"a", "b", "c", "d"} {
		testserver.Must(c.Get(ctx, key))
	}
	kit.Is(t, c.Invalidate(ctx, "stored"), external.ErrNetwork)
	testserver.Eventually(t, "the subscription has broken", func() bool { return !c.StoreStats().Subscribed })
	text := scrape(t, collector)
	contains(t, text,
		`cortado_store_lookups_total{cache="c",result="skipped"} 4`,
		`cortado_store_open_breakers{cache="c"} 1`,
		`cortado_store_owed{cache="c",kind="write"} 1`,
		`cortado_store_owed{cache="c",kind="message"} 1`,
		`cortado_store_subscribed{cache="c"} 0`,
	)
	for _, name := range []string{"calls", "errors", "call_seconds"} {
		if line := "cortado_store_" + name + `_total{cache="c"} `; !strings.Contains(text, line) || strings.Contains(text, line+"0\n") {
			t.Errorf("%s is missing or 0", line)
		}
	}
	contains(t, collect(t, reader),
		"cortado.store.breakers.open cortado.cache.name=c false 1",
		"cortado.store.subscribed cortado.cache.name=c false 0",
	)

	_, _ = direct.Get(ctx, "k")
	text = scrape(t, testserver.Must(metrics.NewCollector(direct, opts)))
	contains(t, text, `cortado_store_errors_total{cache="c"} 1`, `cortado_store_lookups_total{cache="c",result="skipped"} 1`)
	kit.Lacks(t, "the metrics of a cache with no subscription", text, "subscribed")
}
