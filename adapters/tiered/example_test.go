package tiered_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/memory"
	"github.com/cortado-cache/cortado/adapters/tiered"
)

func Example() {
	// Real processes would share a store from package redis or memcached.
	shared, err := memory.New(memory.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer shared.Close()

	replica := func(name string) *tiered.Cache[int, string] {
		users, err := tiered.New(func(_ context.Context, id int) (string, error) {
			fmt.Println(name, "loads user", id)
			return "Ann", nil
		}, tiered.Options[int, string]{Name: "users", Store: shared, TTL: time.Minute})
		if err != nil {
			log.Fatal(err)
		}
		return users
	}
	east, west := replica("east"), replica("west")
	defer east.Close()
	defer west.Close()

	ctx := context.Background()
	fmt.Println(east.Get(ctx, 42))
	fmt.Println(west.Get(ctx, 42))
	if err := east.Invalidate(ctx, 42); err != nil {
		log.Fatal(err)
	}
	fmt.Println(west.Get(ctx, 42))
	// Output:
	// east loads user 42
	// Ann <nil>
	// Ann <nil>
	// west loads user 42
	// Ann <nil>
}
