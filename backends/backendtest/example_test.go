package backendtest_test

import (
	"fmt"
	"testing"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/backendtest"
	"github.com/cortado-cache/cortado/backends/lru"
)

// A backend with settings of its own is checked through a factory for Key.
func Example() {
	halved := func(opts backends.Options[backendtest.Key, int]) (backends.Backend[backendtest.Key, int], error) {
		opts.Capacity = max(opts.Capacity/2, 1)
		return lru.New(opts)
	}
	// In a _test.go file, this is func TestContract(t *testing.T).
	testContract := func(t *testing.T) { backendtest.Run(t, halved) }
	_ = testContract

	b, err := halved(backends.Options[backendtest.Key, int]{
		Capacity: 2,
		OnEvict:  func(e *backends.Entry[backendtest.Key, int]) { fmt.Println("evicted", e.Key()) },
	})
	if err != nil {
		panic(err)
	}
	defer b.Close()
	b.Set(backends.NewEntry(backendtest.Key{ID: 1, Name: "a"}, 1, 1))
	b.Set(backends.NewEntry(backendtest.Key{ID: 2, Name: "b"}, 2, 1))
	// Output: evicted {1 a}
}
