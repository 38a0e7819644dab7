package resource_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/cortado-cache/cortado/adapters/resource"
)

func Example() {
	cache, err := resource.New(resource.Options{OnError: func(error) {}})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()
	cache.SetActiveScope(resource.Scope{Region: "eu-west-1", Credential: "dev"})

	offline := false
	functions := resource.Cached("lambda.functions", time.Minute, func(_ context.Context, scope resource.Scope) ([]string, error) {
		if offline {
			return nil, errors.New("no network")
		}
		fmt.Println("listing", scope.Region)
		return []string{"resize", "test-resize", "upload"}, nil
	})
	live := resource.Filter(functions, func(name string) bool { return !strings.HasPrefix(name, "test-") })

	ctx := context.Background()
	fmt.Println(resource.Get(ctx, cache, functions))
	fmt.Println(resource.Get(ctx, cache, live))

	offline = true
	fmt.Println(resource.Get(ctx, cache, live, resource.Force()))
	fmt.Println(resource.Get(ctx, cache, live, resource.Force(), resource.NoStale()))
	// Output:
	// listing eu-west-1
	// [resize test-resize upload] <nil>
	// [resize upload] <nil>
	// [resize upload] <nil>
	// [] no network
}

func ExampleCompound() {
	cache, err := resource.New(resource.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()

	names := []string{"logs"}
	buckets := resource.Cached("buckets", 0, func(context.Context, resource.Scope) ([]string, error) { return names, nil })
	regions := resource.Compound("regions", 0, func(ctx context.Context, c *resource.Cache, _ resource.Scope) (map[string]string, error) {
		all, err := resource.Get(ctx, c, buckets)
		if err != nil {
			return nil, err
		}
		found := make(map[string]string)
		for _, name := range all {
			found[name] = "eu-west-1" // one more call for each bucket
		}
		return found, nil
	})

	ctx := context.Background()
	fmt.Println(resource.Get(ctx, cache, regions))
	names = []string{"logs", "photos"}
	fmt.Println(resource.Get(ctx, cache, regions))
	resource.ClearEverywhere(cache, buckets)
	fmt.Println(resource.Get(ctx, cache, regions))
	// Output:
	// map[logs:eu-west-1] <nil>
	// map[logs:eu-west-1] <nil>
	// map[logs:eu-west-1 photos:eu-west-1] <nil>
}
