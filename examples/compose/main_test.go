package main

import (
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func Example() {
	main()
	// Output:
	// Two callers ask for one key, and the first leaves.
	//   shared:      the second gets the report
	//   owned:       the second gets an error: the first caller left
	//   last waiter: the second gets the receipt
	// Both leave.
	//   last waiter: loads still running: 0
	//   shared:      loads still running: 1
}
