package cortado_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestRefreshRatioFollowsEachValuesOwnLifetime(t *testing.T) {
	minutes := func(_ string, v int) time.Duration { return time.Duration(v) * time.Minute }
	for name, c := range map[string]struct {
		opts  options
		store func(*rig)
		due   time.Duration
	}{
		"TTL":           {options{TTL: 5 * time.Minute}, func(r *rig) { r.Set("k", 1) }, 4 * time.Minute},
		"short TTLFunc": {options{TTLFunc: minutes}, func(r *rig) { r.Set("k", 5) }, 4 * time.Minute},
		"long TTLFunc":  {options{TTLFunc: minutes}, func(r *rig) { r.Set("k", 1000) }, 800 * time.Minute},
		"SetFor":        {options{}, func(r *rig) { r.SetFor("k", 1, 10*time.Second) }, 8 * time.Second},
		"ExpireIn":      {options{TTL: time.Hour}, func(r *rig) { r.Set("k", 1); r.ExpireIn("k", 10*time.Second) }, 8 * time.Second},
		"IdleTTL":       {options{TTL: 10 * time.Second, IdleTTL: 9 * time.Second}, func(r *rig) { r.Set("k", 1) }, 8 * time.Second},
		"Warm": {options{}, func(r *rig) {
			r.Warm([]cortado.Entry[string, int]{{Key: "k", Written: time.Now().Add(-5 * time.Second), TTL: 10 * time.Second}})
		}, 3 * time.Second},
	} {
		for call, read := range map[string]func(*rig){
			"Get":       func(r *rig) { r.get("k") },
			"Lookup":    func(r *rig) { r.lookup("k") },
			"GetAll":    func(r *rig) { r.getAll("k") },
			"GetAsync":  func(r *rig) { r.GetAsync(r.t.Context(), "k") },
			"GetOrLoad": func(r *rig) { r.getOrLoad("k", &r.origin) },
			"GetFresh":  func(r *rig) { _, _ = r.GetFresh(r.t.Context(), "k", cortado.Forever) },
		} {
			c.opts.RefreshRatio = 0.8
			each(t, c.opts, func(t *testing.T, r *rig) {
				c.store(r)
				kit.Advance(c.due - time.Microsecond)
				read(r)
				kit.Equal(t, name+", loads of "+call+" just before it is due", r.origin.Count(), 0)
				kit.Advance(2 * time.Microsecond)
				read(r)
				read(r)
				kit.Equal(t, name+", loads of "+call+" once it is due", r.origin.Count(), 1)
			})
		}
	}
}

func TestRefreshRatioLeavesAValueThatDoesNotExpire(t *testing.T) {
	each(t, options{RefreshRatio: 0.1, IdleTTL: time.Hour}, func(t *testing.T, r *rig) {
		r.Set("k", 1)
		for range 5 {
			kit.Advance(59 * time.Minute)
			kit.Gives(t, r.get("k"), 1)
		}
		r.loads(0)
	})
}

func TestRefreshRatioIsChecked(t *testing.T) {
	for want, opts := range map[string]options{
		"RefreshRatio must be":          {RefreshRatio: 1},
		"got -0.5":                      {RefreshRatio: -0.5},
		"RefreshAfter and RefreshRatio": {RefreshRatio: 0.5, RefreshAfter: time.Second},
	} {
		if _, err := cortado.New(nil, opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want one with %q", err, want)
		}
	}
}
