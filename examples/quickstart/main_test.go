package main

import (
	"fmt"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// How the callers divide between the columns depends on the machine's speed.
// That each key is fetched successfully just once does not.
func TestEachKeyIsFetchedOnce(t *testing.T) {
	var out strings.Builder
	if err := run(&out); err != nil {
		t.Fatal(err)
	}
	fetched := 0
	for line := range strings.Lines(out.String()) {
		var round, answered, gaveUp, failed, requests, failures int
		if _, err := fmt.Sscan(line, &round, &answered, &gaveUp, &failed, &requests, &failures); err == nil {
			fetched += requests - failures
		}
	}
	if fetched != len(drinks) {
		t.Errorf("the origin served %d keys, want %d:\n%s", fetched, len(drinks), &out)
	}
}
