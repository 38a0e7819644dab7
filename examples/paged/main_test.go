package main

import (
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestRun(t *testing.T) {
	const want = `at v1, ann reads page 1: [ann-east1-v1 ann-east2-v1 ann-west1-v1] of 6
at v2, bob reads page 1: [bob-east1-v2 bob-east2-v2 bob-west1-v2] of 6
at v3, ann reads page 2: [ann-west2-v1 ann-north1-v1 ann-north2-v1] of 6
at v4, bob reads page 2: [bob-west2-v2 bob-north1-v2 bob-north2-v2] of 6
the sources served 12 requests
`
	var out strings.Builder
	if err := run(t.Context(), &out); err != nil || out.String() != want {
		t.Errorf("run returned %v and printed:\n%s", err, &out)
	}
}
