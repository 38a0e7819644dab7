package metrics

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/cortado-cache/cortado/memoize"
)

const (
	scope   = "github.com/cortado-cache/cortado/adapters/metrics"
	nameKey = attribute.Key("cortado.cache.name")
)

func (o *Options) meter() metric.Meter {
	if o.MeterProvider == nil {
		return otel.Meter(scope)
	}
	return o.MeterProvider.Meter(scope)
}

// Observe reports cache's statistics as OpenTelemetry metrics at each collection,
// until the registration is undone. It does not block.
func Observe(cache Source, opts Options) (metric.Registration, error) {
	if err := opts.prepare(exists(cache)); err != nil {
		return nil, err
	}
	meter := opts.meter()
	var instruments []metric.Observable
	var reports []func(metric.Observer, stats)
	families, collect := survey(cache)
	for _, f := range families {
		instrument, err := f.instrument(meter)
		if err != nil {
			return nil, fmt.Errorf("metrics: %s: %w", f.otel, err)
		}
		instruments = append(instruments, instrument)
		for value, read := range f.series {
			attrs := []attribute.KeyValue{nameKey.String(opts.Name)}
			if f.label != "" {
				attrs = append(attrs, attribute.String("cortado."+f.label, value))
			}
			with := metric.WithAttributes(attrs...)
			reports = append(reports, func(o metric.Observer, s stats) { o.ObserveFloat64(instrument, read(s), with) })
		}
	}
	return meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		now := collect()
		for _, report := range reports {
			report(o, now)
		}
		return nil
	}, instruments...)
}

func (f family) instrument(meter metric.Meter) (metric.Float64Observable, error) {
	unit, help := metric.WithUnit(f.unit), metric.WithDescription(f.help)
	if f.gauge {
		return meter.Float64ObservableUpDownCounter(f.otel, unit, help)
	}
	return meter.Float64ObservableCounter(f.otel, unit, help)
}

// TraceLoad returns a value for a cache's TraceLoad option. It gives each call of
// a loader a span, a child of the span of the caller that started it, and records
// the call in the histogram cortado.load.duration. It is safe for concurrent use.
func TraceLoad(opts Options) (memoize.Tracer, error) {
	if err := opts.prepare(true); err != nil {
		return nil, err
	}
	if opts.TracerProvider == nil {
		opts.TracerProvider = otel.GetTracerProvider()
	}
	tracer := opts.TracerProvider.Tracer(scope)
	durations, err := opts.meter().Float64Histogram("cortado.load.duration",
		metric.WithUnit("s"), metric.WithDescription("Time taken by each call of a loader."),
		metric.WithExplicitBucketBoundaries(0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60))
	if err != nil {
		return nil, fmt.Errorf("metrics: cortado.load.duration: %w", err)
	}
	return func(ctx context.Context) (context.Context, func(error)) {
		began, attrs := time.Now(), []attribute.KeyValue{nameKey.String(opts.Name)}
		ctx, span := tracer.Start(ctx, "load "+opts.Name, trace.WithAttributes(attrs...))
		return ctx, func(err error) {
			if err != nil && !errors.Is(err, memoize.ErrNotFound) {
				attrs = append(attrs, attribute.String("error.type", errorType(err)))
				span.SetAttributes(attrs...)
				span.SetStatus(codes.Error, "")
			}
			durations.Record(ctx, time.Since(began).Seconds(), metric.WithAttributes(attrs...))
			span.End()
		}
	}, nil
}

// errorType classes err from a small, fixed set. Its message may hold a key.
func errorType(err error) string {
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return "timeout"
	case errors.Is(err, context.Canceled):
		return "canceled"
	case errors.Is(err, memoize.ErrOverloaded):
		return "overloaded"
	case errors.Is(err, memoize.ErrCycle):
		return "cycle"
	}
	return "_OTHER"
}
