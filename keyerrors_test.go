package cortado_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

var errForbidden = errors.New("forbidden")

func TestKeyErrorsFailOnlyTheirKeys(t *testing.T) {
	failed := cortado.KeyErrors[string]{"forbidden": errForbidden, "stale": errForbidden, "gone": cortado.ErrNotFound, "good": nil}
	for _, err := range []error{failed, fmt.Errorf("query: %w", failed)} {
		kit.Each(t, func(t *testing.T, b kit.Backend) {
			var batches kit.Log[int]
			r := newRig(t, b, options{
				BatchWindow: time.Second, TTL: time.Minute, StaleIfError: time.Hour, ErrorTTL: time.Hour, NotFoundTTL: time.Hour,
				LoadAll: func(_ context.Context, keys []string) (map[string]int, error) {
					batches.Add(len(keys))
					return map[string]int{"good": 1, "forbidden": 2}, err
				},
			})
			r.Set("stale", 3)
			r.Set("gone", 4)
			kit.Advance(time.Minute)
			for range 2 { // the second time, all is remembered
				good, forbidden, stale, gone, unknown := r.get("good"), r.get("forbidden"), r.get("stale"), r.get("gone"), r.get("unknown")
				kit.Advance(time.Second)
				kit.Gives(t, good, 1)
				kit.Fails(t, forbidden, errForbidden)
				kit.Gives(t, stale, 3)
				kit.Fails(t, gone, cortado.ErrNotFound)
				kit.Fails(t, unknown, cortado.ErrNotFound)
				r.Set("stale", 3)
			}
			kit.Equal(t, "batches", fmt.Sprint(batches.Items()), "[5]")
			values, err := r.GetAll(t.Context(), []string{"gone", "good", "forbidden"})
			kit.Is(t, err, errForbidden)
			kit.Equal(t, "values", fmt.Sprint(values), "map[good:1]")
		})
	}
}

func TestKeyErrorsBesideAnotherErrorFailEveryKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "adaptive", options{LoadAll: func(context.Context, []string) (map[string]int, error) {
			return nil, errors.Join(cortado.KeyErrors[string]{"a": cortado.ErrNotFound}, kit.ErrDown)
		}})
		kit.Fails(t, r.getAll("b"), kit.ErrDown)
	})
}

func TestKeyErrorsNameNoKey(t *testing.T) {
	err := cortado.KeyErrors[string]{"secret": errForbidden, "other": kit.ErrDown, "fine": nil}
	kit.Equal(t, "message", err.Error(), "cortado: 2 of the batch's keys failed, one with: forbidden")
	kit.Is(t, err, kit.ErrDown)
}
