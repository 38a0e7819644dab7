package main

import (
	"strings"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const want = `cold start: 1000 callers on 100 keys made 100 fetches, at most 20 at once
hot key: 195 reads saw 4 versions, and 1 waited for a fetch
`
		var out strings.Builder
		if err := run(t.Context(), &out); err != nil || out.String() != want {
			t.Errorf("run returned %v and printed:\n%s", err, &out)
		}
	})
}
