package metrics_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/metrics"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

func TestMain(m *testing.M) { testserver.Main(m) }

// used returns a cache that has had 3 hits, and 3 misses: a value, a failure and an absence.
func used(ctx context.Context, t *testing.T, tracer memoize.Tracer) *cortado.Cache[string, trace.SpanID] {
	c, err := cortado.New(func(ctx context.Context, key string) (trace.SpanID, error) {
		return trace.SpanContextFromContext(ctx).SpanID(), map[string]error{
			"secret-failure": fmt.Errorf("no luck with %s", key),
			"secret-absence": cortado.ErrNotFound,
		}[key]
	}, cortado.Options[string, trace.SpanID]{RecordStats: true, TraceLoad: tracer})
	kit.Is(t, err, nil)
	t.Cleanup(func() { _ = c.Close() })
	for _, key := range []string{"secret", "secret", "secret", "secret", "secret-failure", "secret-absence"} {
		_, _ = c.Get(ctx, key)
	}
	return c
}

func contains(t *testing.T, text string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(text, line+"\n") {
			t.Errorf("no line %q in:\n%s", line, text)
		}
	}
	if strings.Contains(text, "secret") {
		t.Errorf("a key was exported:\n%s", text)
	}
}

func TestPrometheusScrape(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	for _, name := range []string{"users", "a \"quoted\"\nname"} {
		c := used(t.Context(), t, nil)
		if name != "users" {
			c.InvalidateAll()
		}
		collector, err := metrics.NewCollector(c, metrics.Options{Name: name})
		kit.Is(t, err, nil)
		kit.Is(t, registry.Register(collector), nil)
	}
	server := httptest.NewServer(promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	defer server.Close()
	resp, err := server.Client().Get(server.URL)
	kit.Is(t, err, nil)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	kit.Is(t, err, nil)

	contains(t, string(body),
		`cortado_lookups_total{cache="users",result="hit"} 3`,
		`cortado_lookups_total{cache="users",result="miss"} 3`,
		`cortado_loads_total{cache="users"} 3`,
		`cortado_load_failures_total{cache="users"} 1`,
		`cortado_entries{cache="users"} 1`,
		`cortado_removals_total{cache="a \"quoted\"\nname",cause="invalidated"} 1`,
		`cortado_evicted_weight_total{cache="users"} 0`,
		`# TYPE cortado_entries gauge`,
	)
	problems, err := promlint.New(strings.NewReader(string(body))).Lint()
	if err != nil || len(problems) > 0 {
		t.Errorf("promlint: %v %v", problems, err)
	}
}

// collect prints each sum's value, and each histogram's count.
func collect(t *testing.T, reader sdkmetric.Reader) string {
	var data metricdata.ResourceMetrics
	kit.Is(t, reader.Collect(t.Context(), &data), nil)
	var text strings.Builder
	for _, scope := range data.ScopeMetrics {
		for _, m := range scope.Metrics {
			switch d := m.Data.(type) {
			case metricdata.Sum[float64]:
				for _, p := range d.DataPoints {
					fmt.Fprintln(&text, m.Name, p.Attributes.Encoded(attribute.DefaultEncoder()), d.IsMonotonic, p.Value)
				}
			case metricdata.Histogram[float64]:
				for _, p := range d.DataPoints {
					fmt.Fprintln(&text, m.Name, p.Attributes.Encoded(attribute.DefaultEncoder()), p.Count)
				}
			}
		}
	}
	return text.String()
}

func TestOpenTelemetryMetricsAndSpans(t *testing.T) {
	reader, spans := sdkmetric.NewManualReader(), tracetest.NewSpanRecorder()
	opts := metrics.Options{
		Name:           "users",
		MeterProvider:  sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader)),
		TracerProvider: sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)),
	}
	tracer, err := metrics.TraceLoad(opts)
	kit.Is(t, err, nil)
	ctx, request := opts.TracerProvider.Tracer("test").Start(t.Context(), "request")
	defer request.End()
	c := used(ctx, t, tracer)
	registration, err := metrics.Observe(c, opts)
	kit.Is(t, err, nil)

	contains(t, collect(t, reader),
		"cortado.lookups cortado.cache.name=users,cortado.result=hit true 3",
		"cortado.load.failures cortado.cache.name=users true 1",
		"cortado.entry.count cortado.cache.name=users false 1",
		"cortado.load.duration cortado.cache.name=users 2",
		"cortado.load.duration cortado.cache.name=users,error.type=_OTHER 1",
	)
	kit.Is(t, registration.Unregister(), nil)
	kit.Lacks(t, "the report after Unregister", collect(t, reader), "cortado.lookups")

	ended := spans.Ended()
	kit.Equal(t, "spans", len(ended), 3)
	for i, want := range []codes.Code{codes.Unset, codes.Error, codes.Unset} {
		kit.Equal(t, "name", ended[i].Name(), "load users")
		kit.Equal(t, "parent", ended[i].Parent().SpanID(), request.SpanContext().SpanID())
		kit.Equal(t, "status", ended[i].Status().Code, want)
		contains(t, fmt.Sprint(ended[i].Attributes(), ended[i].Events(), ended[i].Status()))
	}
	inLoader, _ := c.GetIfPresent("secret")
	kit.Equal(t, "the loader's span", inLoader, ended[0].SpanContext().SpanID())
}

func TestBadArgumentsAreNamed(t *testing.T) {
	_, err := metrics.NewCollector(nil, metrics.Options{})
	kit.Equal(t, "error", fmt.Sprint(err), "metrics: cache must not be nil")
	var unbuilt *cortado.Cache[int, int]
	_, err = metrics.NewCollector(unbuilt, metrics.Options{})
	kit.Equal(t, "error", fmt.Sprint(err), "metrics: cache must not be nil")
	_, err = metrics.Observe(unbuilt, metrics.Options{})
	kit.Equal(t, "error", fmt.Sprint(err), "metrics: cache must not be nil")
	_, err = metrics.TraceLoad(metrics.Options{Name: "\xff"})
	kit.Equal(t, "error", fmt.Sprint(err), `metrics: Name must be UTF-8, got "\xff"`)
}

func ExampleNewCollector() {
	lengths, err := cortado.New(func(_ context.Context, word string) (int, error) { return len(word), nil },
		cortado.Options[string, int]{RecordStats: true})
	if err != nil {
		log.Fatal(err)
	}
	defer lengths.Close()

	collector, err := metrics.NewCollector(lengths, metrics.Options{Name: "lengths"})
	if err != nil {
		log.Fatal(err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector)

	lengths.Set("milk", 4)
	families, _ := registry.Gather()
	fmt.Println(families[0].GetName(), families[0].GetMetric()[0].GetGauge().GetValue())
	// Output: cortado_entries 1
}
