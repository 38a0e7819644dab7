package storm_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/adapters/storm"
)

func Example() {
	keys, err := storm.New(storm.Options[string, string]{})
	if err != nil {
		panic(err)
	}
	defer keys.Close()

	for range 2 {
		entry, err := keys.Get(context.Background(), "tenant-1")
		if errors.Is(err, storm.ErrNoSuchEntry) {
			fmt.Println("fetching") // on a failure, call keys.GiveUp("tenant-1")
			entry = storm.Entry[string]{Value: "data key", ExpiresAt: time.Now().Add(time.Hour)}
			keys.Put("tenant-1", entry)
		} else if err != nil {
			panic(err)
		}
		fmt.Println(entry.Value)
	}
	// Output:
	// fetching
	// data key
	// data key
}

func ExampleCache_GetOrLoad() {
	keys, err := storm.New(storm.Options[string, string]{FanOut: 5})
	if err != nil {
		panic(err)
	}
	defer keys.Close()

	entry, err := keys.GetOrLoad(context.Background(), "tenant-1", func(_ context.Context, tenant string) (storm.Entry[string], error) {
		return storm.Entry[string]{Value: "key of " + tenant, ExpiresAt: time.Now().Add(time.Hour)}, nil
	})
	fmt.Println(entry.Value, err)
	// Output: key of tenant-1 <nil>
}

func ExampleFromSettings() {
	opts, err := storm.FromSettings[string, []byte](storm.Settings{GracePeriod: 1500, TimeUnits: storm.Milliseconds})
	fmt.Println(opts.GracePeriod, err)
	// Output: 1.5s <nil>
}
