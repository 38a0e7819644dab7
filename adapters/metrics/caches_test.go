package metrics_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel/codes"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/memory"
	"github.com/cortado-cache/cortado/adapters/metrics"
	"github.com/cortado-cache/cortado/adapters/paged"
	"github.com/cortado-cache/cortado/adapters/resource"
	"github.com/cortado-cache/cortado/adapters/storm"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/evicting"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/interruptible"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

type (
	cache interface {
		metrics.Source
		io.Closer
	}
	call = func(context.Context) error
)

func errOf[T any](_ T, err error) error { return err }

// kinds each build a cache in front of origin, and a function that reads one key of it.
var kinds = map[string]func(t *testing.T, tracer memoize.Tracer, origin call) (cache, call, error){
	"cortado": func(_ *testing.T, tracer memoize.Tracer, origin call) (cache, call, error) {
		c, err := cortado.New(loader(origin), cortado.Options[string, int]{RecordStats: true, TraceLoad: tracer})
		return c, func(ctx context.Context) error { return errOf(c.Get(ctx, "secret")) }, err
	},
	"composed": func(t *testing.T, tracer memoize.Tracer, origin call) (cache, call, error) {
		c, err := memoize.New(memoize.Options[string, int]{RecordStats: true, TraceLoad: tracer})
		kit.Is(t, err, nil)
		get := interruptible.Detach(memoize.Async(loader(origin), evicting.Wrap(c)))
		return c, func(ctx context.Context) error { return errOf(get(ctx, "secret").Await(ctx)) }, nil
	},
	"refresh": func(_ *testing.T, tracer memoize.Tracer, origin call) (cache, call, error) {
		load := func(ctx context.Context) (int, error) { return 1, origin(ctx) }
		c, err := refresh.Every(time.Hour, load, refresh.Options[int]{RecordStats: true, TraceLoad: tracer})
		return c, func(ctx context.Context) error { return errOf(c.Get(ctx)) }, err
	},
	"resource": func(_ *testing.T, tracer memoize.Tracer, origin call) (cache, call, error) {
		r := resource.Cached("secret", 0, func(ctx context.Context, _ resource.Scope) (int, error) { return 1, origin(ctx) })
		c, err := resource.New(resource.Options{RecordStats: true, TraceLoad: tracer})
		return c, func(ctx context.Context) error { return errOf(resource.Get(ctx, c, r)) }, err
	},
	"storm": func(_ *testing.T, tracer memoize.Tracer, origin call) (cache, call, error) {
		fetch := func(ctx context.Context, _ string) (storm.Entry[int], error) {
			return storm.Entry[int]{ExpiresAt: time.Now().Add(time.Hour)}, origin(ctx)
		}
		c, err := storm.New(storm.Options[string, int]{RecordStats: true, TraceLoad: tracer})
		return c, func(ctx context.Context) error { return errOf(c.GetOrLoad(ctx, "secret", fetch)) }, err
	},
	"paged": func(_ *testing.T, tracer memoize.Tracer, origin call) (cache, call, error) {
		fetch := func(ctx context.Context, _, _ string) ([]int, error) { return []int{1}, origin(ctx) }
		c, err := paged.New(fetch, paged.Options[int]{RecordStats: true, TraceLoad: tracer})
		req := paged.Request{User: "secret", Query: "secret", Page: 1, Size: 1}
		return c, func(ctx context.Context) error { return errOf(c.Page(ctx, req)) }, err
	},
	"external": func(_ *testing.T, tracer memoize.Tracer, origin call) (cache, call, error) {
		c, err := external.New(external.Options[int]{RecordStats: true, TraceLoad: tracer})
		return c, func(ctx context.Context) error {
			return errOf(c.GetOrLoad(ctx, "secret", func(ctx context.Context) (int, error) { return 1, origin(ctx) }))
		}, err
	},
	"tiered": func(t *testing.T, tracer memoize.Tracer, origin call) (cache, call, error) {
		shared, err := memory.New(memory.Options{})
		kit.Is(t, err, nil)
		t.Cleanup(func() { kit.Is(t, shared.Close(), nil) })
		c, err := tiered.New(loader(origin), tiered.Options[string, int]{Name: "n", Store: shared, RecordStats: true, TraceLoad: tracer})
		return c, func(ctx context.Context) error { return errOf(c.Get(ctx, "secret")) }, err
	},
}

func loader(origin call) func(context.Context, string) (int, error) {
	return func(ctx context.Context, _ string) (int, error) { return 1, origin(ctx) }
}

func scrape(t *testing.T, collector prometheus.Collector) string {
	registry := prometheus.NewPedanticRegistry()
	kit.Is(t, registry.Register(collector), nil)
	reply := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(reply, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil))
	return reply.Body.String()
}

// Each cache has a load that fails, one that succeeds, and three hits. A load takes a second.
func TestEveryKindOfCache(t *testing.T) {
	for name, build := range kinds {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				reader, spans := sdkmetric.NewManualReader(), tracetest.NewSpanRecorder()
				opts := metrics.Options{
					Name:           "c",
					MeterProvider:  sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader)),
					TracerProvider: sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)),
				}
				tracer, err := metrics.TraceLoad(opts)
				kit.Is(t, err, nil)
				var inLoader []trace.SpanID
				c, get, err := build(t, tracer, func(ctx context.Context) error {
					time.Sleep(time.Second)
					if inLoader = append(inLoader, trace.SpanContextFromContext(ctx).SpanID()); len(inLoader) == 1 {
						return kit.ErrDown
					}
					return nil
				})
				kit.Is(t, err, nil)
				collector, err := metrics.NewCollector(c, opts)
				kit.Is(t, err, nil)
				kit.Is(t, errOf(metrics.Observe(c, opts)), nil)

				ctx, request := opts.TracerProvider.Tracer("test").Start(t.Context(), "request")
				defer request.End()
				for _, want := range []error{kit.ErrDown, nil, nil, nil, nil} {
					kit.Is(t, get(ctx), want)
					synctest.Wait()
				}
				kit.Is(t, c.Close(), nil) // a collection can come after it

				contains(t, scrape(t, collector),
					`cortado_lookups_total{cache="c",result="hit"} 3`,
					`cortado_lookups_total{cache="c",result="miss"} 2`,
					`cortado_loads_total{cache="c"} 2`,
					`cortado_load_failures_total{cache="c"} 1`,
					`cortado_load_seconds_total{cache="c"} 2`,
					`cortado_entries{cache="c"} 0`,
				)
				contains(t, collect(t, reader),
					"cortado.loads cortado.cache.name=c true 2",
					"cortado.load.duration cortado.cache.name=c 1",
					"cortado.load.duration cortado.cache.name=c,error.type=_OTHER 1",
				)
				ended := spans.Ended()
				kit.Equal(t, "spans", len(ended), 2)
				for i, want := range []codes.Code{codes.Error, codes.Unset} {
					kit.Equal(t, "parent", ended[i].Parent().SpanID(), request.SpanContext().SpanID())
					kit.Equal(t, "the loader's span", inLoader[i], ended[i].SpanContext().SpanID())
					kit.Equal(t, "status", ended[i].Status().Code, want)
					contains(t, fmt.Sprint(ended[i].Name(), ended[i].Attributes()))
				}
			})
		})
	}
}
