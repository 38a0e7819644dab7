package cortado_test

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/backends"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestBadOptionsAreNamed(t *testing.T) {
	loadAll := func(context.Context, []string) (map[string]int, error) { return nil, nil }
	broken := func(backends.Options[string, int]) (backends.Backend[string, int], error) { return nil, kit.ErrDown }
	const s = time.Second
	for names, opts := range map[string]options{
		"Capacity":                 {Capacity: -1},
		"Backend":                  {Backend: broken},
		"TTL":                      {TTL: -1},
		"IdleTTL":                  {IdleTTL: -1},
		"NotFoundTTL":              {NotFoundTTL: -1},
		"RefreshAfter":             {RefreshAfter: -1},
		"StaleIfError":             {TTL: s, StaleIfError: -1},
		"StaleIfSlow":              {TTL: s, StaleIfError: s, StaleIfSlow: -1},
		"TTLJitter":                {TTL: s, TTLJitter: math.NaN()},
		"BatchWindow":              {LoadAll: loadAll, BatchWindow: -1},
		"MaxBatch":                 {LoadAll: loadAll, MaxBatch: -1},
		"MaxLoads":                 {MaxLoads: -1},
		"ClockResolution":          {ClockResolution: -1},
		"Backoff.Max":              {RefreshAfter: s, Backoff: cortado.Backoff{Max: -1}},
		"Backoff.Min Backoff.Max":  {RefreshAfter: s, Backoff: cortado.Backoff{Min: 2, Max: 1}},
		"Backoff RefreshAfter":     {Backoff: cortado.Backoff{Min: s}},
		"RefreshAfter TTL":         {TTL: s, RefreshAfter: s},
		"StaleIfSlow StaleIfError": {TTL: s, StaleIfSlow: s},
		"StaleIfError TTL":         {StaleIfError: s},
		"TTL TTLFunc":              {TTL: s, TTLFunc: func(string, int) time.Duration { return s }},
		"TTLJitter TTL":            {TTLJitter: 0.1},
		"ClockResolution TTL":      {TTL: s, ClockResolution: s},
		"BatchWindow LoadAll":      {BatchWindow: s},
		"BatchWindow LoadTimeout":  {LoadAll: loadAll, BatchWindow: s, LoadTimeout: s},
		"ErrorTTL":                 {ErrorTTL: -1},
		"BatchBy LoadAll":          {BatchBy: strings.ToUpper},
		"MaxBatch LoadAll":         {MaxBatch: 1},
		"MaxQueued MaxLoads":       {MaxQueued: 1},
	} {
		c, err := cortado.New(func(context.Context, string) (int, error) { return 0, nil }, opts)
		for name := range strings.FieldsSeq(names) {
			if c != nil || err == nil || !strings.HasPrefix(err.Error(), "cortado: ") || !strings.Contains(err.Error(), name) {
				t.Errorf("%s: error = %v, want one that names %s", names, err, name)
			}
		}
	}
}

func TestWeighWithoutCapacityIsReportedOnce(t *testing.T) {
	each(t, options{Weigh: func(_ string, v int) int64 { return int64(v) }}, func(t *testing.T, r *rig) {
		r.Set("small", 100)
		kit.Equal(t, "errors", len(r.errs.Items()), 0)
		r.Set("large", 16<<10)
		r.Set("large", 17<<10)
		kit.Equal(t, "errors", len(r.errs.Items()), 1)
		kit.Contains(t, "the error", r.errs.Items()[0].Error(), "Capacity")
	})
}
