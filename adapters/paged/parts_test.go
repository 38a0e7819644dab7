package paged_test

import (
	"context"
	"fmt"
	"time"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/memoize"
)

// The core of a paged cache, built from the primitives. GetOrStart finds a result, or joins
// or starts its one search. Its Ref names that very result, so after the last page its life
// can be shortened with no risk of touching a newer one. Shared searches, timeouts, panics
// and Close need no more code.
func Example_fromParts() {
	type key struct{ user, query string }
	search := func(_ context.Context, k key) ([]string, error) {
		fmt.Println("searching for", k.query)
		return []string{"web-1", "web-2", "web-3"}, nil
	}

	base, err := memoize.New(memoize.Options[key, []string]{
		Capacity: 2_000_000,
		Weigh:    func(_ key, items []string) int64 { return int64(len(items)) },
		IdleTTL:  30 * time.Second,
	})
	if err != nil {
		panic(err)
	}
	defer base.Close()
	snapshots, start := evicting.Wrap(base), memoize.Go(search)

	page := func(ctx context.Context, k key, from, size int) ([]string, error) {
		ref := snapshots.GetOrStart(ctx, k, start)
		answer, err := ref.Await(ctx)
		if err != nil {
			return nil, err
		}
		rest := answer.Value[min(from, len(answer.Value)):]
		if len(rest) <= size {
			ref.ExpireIn(5 * time.Second)
		}
		return rest[:min(size, len(rest))], nil
	}

	fmt.Println(page(context.Background(), key{"ann", "web"}, 0, 2))
	fmt.Println(page(context.Background(), key{"ann", "web"}, 2, 2))
	// Output:
	// searching for web
	// [web-1 web-2] <nil>
	// [web-3] <nil>
}
