package memoize_test

import (
	"context"
	"fmt"
	"log"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/interruptible"
	"github.com/cortado-cache/cortado/memoize"
)

func Example() {
	cache, err := memoize.New(memoize.Options[string, int]{Capacity: 1000})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()

	measure := func(_ context.Context, word string) (int, error) {
		fmt.Println("measuring", word)
		return len(word), nil
	}
	shared := interruptible.Detach(memoize.Async(measure, evicting.Wrap(cache)))

	ctx := context.Background()
	fmt.Println(shared(ctx, "cortado").Await(ctx))
	fmt.Println(shared(ctx, "cortado").Await(ctx))
	// Output:
	// measuring cortado
	// 7 <nil>
	// 7 <nil>
}

// A layer of your own: never keep a negative number for a second reader.
func ExampleLayer() {
	type (
		ref      = memoize.Ref[string, int]
		resolver = memoize.Resolver[string, int]
	)
	cache, err := memoize.New(memoize.Options[string, int]{})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()

	checked := cache.Wrap(memoize.Layer[string, int]{SeesHits: true, Resolve: func(next resolver) resolver {
		return func(ctx context.Context, seen ref, start memoize.Starter[string, int]) ref {
			if seen.Value() < 0 {
				cache.Evict(seen)
				seen = seen.Absent()
			}
			return next(ctx, seen, start)
		}
	}})

	cache.Set("stock", -1)
	recount := memoize.Go(func(context.Context, string) (int, error) { return 12, nil })
	fmt.Println(checked.Await(context.Background(), "stock", recount))
	// Output: 12 <nil>
}

func ExampleFromFuture() {
	cache, _ := memoize.New(memoize.Options[string, int]{})
	defer cache.Close()

	length := memoize.Async(memoize.FromFuture(func(_ context.Context, word string) *future.Future[int] {
		fmt.Println("measuring", word)
		return future.Resolved(len(word))
	}), cache)
	for range 2 {
		fmt.Println(length(context.Background(), "coffee").Await(context.Background()))
	}
	// Output:
	// measuring coffee
	// 6 <nil>
	// 6 <nil>
}
