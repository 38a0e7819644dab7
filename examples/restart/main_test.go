package main

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestRestartKeepsTheHitRatio(t *testing.T) {
	slow.WithoutRace(t)
	r, err := demonstrate(t.TempDir())
	if err != nil || r.after < r.before-3 || r.after < r.cold+15 {
		t.Errorf("hit ratios %+v, error %v", r, err)
	}
}
