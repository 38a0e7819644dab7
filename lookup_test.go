package cortado_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestLookupTellsTheTimeLeft(t *testing.T) {
	each(t, options{TTL: time.Minute, StaleIfError: time.Hour}, func(t *testing.T, r *rig) {
		loaded := r.lookup("k")
		r.origin.Last().Return(1)
		kit.Gives(t, loaded, answer{Value: 1, Source: cortado.Loaded, ExpiresIn: time.Minute})
		kit.Advance(time.Second)
		kit.Gives(t, r.lookup("k"), answer{Value: 1, Source: cortado.Hit, Age: time.Second, ExpiresIn: 59 * time.Second})

		kit.Advance(59 * time.Second)
		stale := r.lookup("k")
		r.origin.Last().Fail(kit.ErrDown)
		kit.Gives(t, stale, answer{Value: 1, Source: cortado.Stale, Age: time.Minute, Err: kit.ErrDown})

		overtaken := r.lookup("other")
		r.Invalidate("other")
		r.origin.Last().Return(2)
		kit.Gives(t, overtaken, answer{Value: 2, Source: cortado.Loaded})
	})
}

func TestLookupTellsWhereAnErrorCameFrom(t *testing.T) {
	for _, failure := range []error{cortado.ErrNotFound, kit.ErrDown} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			c := build(t, b, func(context.Context, int) (int, error) { return 0, failure },
				intOptions{NotFoundTTL: time.Hour, ErrorTTL: time.Hour, TTL: time.Hour, StaleIfError: time.Hour})
			for _, want := range []cortado.Source{cortado.Loaded, cortado.Hit} {
				got, err := c.Lookup(t.Context(), 1)
				if !errors.Is(err, failure) || got != (answer{Source: want}) {
					t.Errorf("Lookup = %+v, %v; want only the source %v, and %v", got, err, want, failure)
				}
			}
		})
	}
}

func TestPeekIsNoUse(t *testing.T) {
	each(t, options{IdleTTL: time.Minute, StaleIfError: time.Hour, RecordStats: true}, func(t *testing.T, r *rig) {
		r.Set("k", 1)
		kit.Advance(20 * time.Second)
		got, _ := r.Peek("k")
		kit.Equal(t, "answer", got, answer{Value: 1, Source: cortado.Hit, Age: 20 * time.Second, ExpiresIn: 40 * time.Second})
		kit.Advance(40 * time.Second)
		_, ok := r.Peek("k")
		kit.Equal(t, "found once expired", ok, false)
		kit.Equal(t, "stats", r.Stats(), cortado.Stats{Entries: 1, Weight: 1})
	})
}
