package tiered_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
)

func TestFleetRefreshesEachValueOnceAtAShareOfItsLifetime(t *testing.T) {
	inBubble(t, func(f *fleet) {
		lifetimes := map[string]time.Duration{"short": 5 * time.Minute, "long": 20 * time.Minute}
		f.opts.TTL, f.opts.RefreshRatio = 0, 0.8
		f.opts.TTLFunc = func(key, _ string) time.Duration { return lifetimes[key] }
		processes := []*cache{f.process(), f.process()}
		for began := time.Now(); time.Since(began) < 17*time.Minute; time.Sleep(10 * time.Second) {
			for _, c := range processes {
				for key, lifetime := range lifetimes {
					got := must(c.Lookup(f.Context(), key))
					synctest.Wait()
					if got.Age+got.ExpiresIn != lifetime || got.ExpiresIn < lifetime/10 || got.Source == cortado.Stale {
						f.Fatalf("%s is %+v, want a tenth or more of its %v left", key, got, lifetime)
					}
				}
			}
		}
		f.loaded("short", 1+4)
		f.loaded("long", 1+1)
	})
}

func TestRefreshRatioExcludesRefreshAfter(t *testing.T) {
	_, err := tiered.New(nil, options{Name: "n", Store: testserver.Memory(t), RefreshRatio: 0.5, RefreshAfter: time.Second})
	if err == nil || !strings.Contains(err.Error(), "RefreshAfter and RefreshRatio") {
		t.Errorf("error = %v, want one that names both", err)
	}
}
