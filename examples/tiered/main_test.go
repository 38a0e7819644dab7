package main

import (
	"log"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func Example() {
	if err := run(""); err != nil {
		log.Fatal(err)
	}
	// Output:
	// cold start                  callers by price: map[350:300], queries so far: 1
	// again                       callers by price: map[350:300], queries so far: 1
	// replica 0 invalidates a key callers by price: map[380:300], queries so far: 2
	// replica 1 invalidates a tag callers by price: map[300:300], queries so far: 3
}
