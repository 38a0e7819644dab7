// Package slow marks the tests that -short skips. It imports nothing of this module, so
// the tests of any package can use it.
package slow

import (
	"runtime/debug"
	"slices"
	"testing"
)

// Test skips t under -short. It is for a test that takes over a second.
func Test(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("it is slow")
	}
}

// WithoutRace is Test that also skips t under the race detector. It is for a test that makes
// very many calls, one after another. The detector makes that ten times as slow, and has
// nothing to find there. "make test-long" runs such tests.
func WithoutRace(t testing.TB) {
	t.Helper()
	Test(t)
	if raceIsOn() {
		t.Skip("it is slow under the race detector")
	}
}

func raceIsOn() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
