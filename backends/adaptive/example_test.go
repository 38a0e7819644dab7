package adaptive_test

import (
	"fmt"
	"log"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/adaptive"
)

// A cache builds its own backend. This one is driven directly to show what it does.
func Example() {
	b, err := adaptive.New(backends.Options[string, int]{
		Capacity: 3,
		OnEvict:  func(e *backends.Entry[string, int]) { fmt.Println("evicted", e.Key()) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer b.Close()

	// The scan displaces only itself, where LRU would lose the first two keys.
	for i, key := range []string{"home", "about", "scan-1", "scan-2", "scan-3"} {
		b.Set(backends.NewEntry(key, i, 1))
	}
	fmt.Println("kept", b.Get("home").Key(), "and", b.Get("about").Key())
	// Output:
	// evicted scan-1
	// evicted scan-2
	// kept home and about
}
