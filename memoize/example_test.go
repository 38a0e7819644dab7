package memoize_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/future"
	"github.com/cortado-cache/cortado/interruptible"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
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

// A layer that reloads a value from an earlier epoch. If the reload fails, the old value answers.
func ExampleLayer_epoch() {
	today, outage := int64(300), error(nil)
	quote := func(context.Context, string) (int64, error) { return today, outage }

	type (
		price    struct{ cents, epoch int64 }
		ref      = memoize.Ref[string, price]
		resolver = memoize.Resolver[string, price]
		starter  = memoize.Starter[string, price]
	)
	var epoch atomic.Int64

	base, _ := memoize.New(memoize.Options[string, price]{TTL: time.Hour, KeepExpired: time.Hour})
	defer base.Close()
	stale, _ := refresh.Stale(evicting.Wrap(base), refresh.StaleOptions{})

	prices := stale.Wrap(memoize.Layer[string, price]{
		SeesHits: true,
		Resolve: func(next resolver) resolver {
			return func(ctx context.Context, seen ref, start starter) ref {
				if seen.Fresh() && seen.Value().epoch != epoch.Load() {
					seen = seen.Absent()
				}
				return next(ctx, seen, start)
			}
		},
	})
	load := memoize.Go(func(ctx context.Context, item string) (price, error) {
		began := epoch.Load() // before the work, in case it changes meanwhile
		cents, err := quote(ctx, item)
		return price{cents, began}, err
	})

	show := func() {
		answer, err := prices.Lookup(context.Background(), "coffee", load)
		fmt.Println(answer.Value.cents, answer.Source, answer.Err, err)
	}
	show()
	today = 350
	show()
	epoch.Add(1)
	show()
	outage = errors.New("the origin is down")
	epoch.Add(1)
	show()
	// Output:
	// 300 loaded <nil> <nil>
	// 300 hit <nil> <nil>
	// 350 loaded <nil> <nil>
	// 350 stale the origin is down <nil>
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
