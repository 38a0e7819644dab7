package main

import (
	"strings"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestEachContract(t *testing.T) {
	const want = `Two callers ask for one key, and the first leaves.
  shared:      the second gets the report
  owned:       the second gets an error: the first caller left
  last waiter: the second gets the receipt
Both leave.
  last waiter: loads still running: 0
  shared:      loads still running: 1
`
	synctest.Test(t, func(t *testing.T) {
		var got strings.Builder
		if err := run(&got); err != nil || got.String() != want {
			t.Errorf("it printed:\n%s\nwith error %v", got.String(), err)
		}
	})
}
