package backends_test

import (
	"math"
	"testing"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/backendtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestValidate(t *testing.T) {
	type options = backends.Options[string, int]
	onEvict := func(*backends.Entry[string, int]) {}
	for _, c := range []struct {
		opts options
		want string
	}{
		{options{Capacity: 1, OnEvict: onEvict}, ""},
		{options{Capacity: math.MaxInt64, OnEvict: onEvict}, ""},
		{options{}, "backends: Capacity must be at least 1, got 0"},
		{options{Capacity: -5, OnEvict: onEvict}, "backends: Capacity must be at least 1, got -5"},
		{options{Capacity: 1}, "backends: OnEvict must not be nil"},
	} {
		got := ""
		if err := c.opts.Validate(); err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("with Capacity %d, got %q, want %q", c.opts.Capacity, got, c.want)
		}
	}
}

func TestWeightsBelowOneCountAsOne(t *testing.T) {
	for weight, want := range map[int64]int64{math.MinInt64: 1, -1: 1, 0: 1, 1: 1, 7: 7} {
		if e := backends.NewEntry("k", "v", weight); e.Key() != "k" || e.Value() != "v" || e.Weight() != want {
			t.Errorf("NewEntry(k, v, %d) holds %s, %s, %d", weight, e.Key(), e.Value(), e.Weight())
		}
	}
}

func TestExampleKeepsTheContract(t *testing.T) { backendtest.Run(t, newFirstCome) }
