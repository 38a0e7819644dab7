package cortado_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"strings"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
)

func Example() {
	names, err := cortado.New(func(_ context.Context, id int) (string, error) {
		fmt.Println("loading", id)
		return fmt.Sprint("product-", id), nil
	}, cortado.Options[int, string]{Capacity: 1000, TTL: time.Minute})
	if err != nil {
		log.Fatal(err)
	}
	defer names.Close()

	fmt.Println(names.Get(context.Background(), 7))
	fmt.Println(names.Get(context.Background(), 7))
	// Output:
	// loading 7
	// product-7 <nil>
	// product-7 <nil>
}

func ExampleCache_GetAll() {
	loud, err := cortado.New(nil, cortado.Options[string, string]{
		LoadAll: func(_ context.Context, words []string) (map[string]string, error) {
			fmt.Println("loading", words)
			return map[string]string{words[0]: strings.ToUpper(words[0])}, nil
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer loud.Close()

	loud.Set("milk", "MILK")
	fmt.Println(loud.GetAll(context.Background(), []string{"milk", "coffee", "sugar", "coffee"}))
	// Output:
	// loading [coffee sugar]
	// map[coffee:COFFEE milk:MILK] <nil>
}

func ExampleCache_GetOrLoad() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{})
	defer c.Close()

	for _, token := range []string{"first", "second"} {
		fmt.Println(c.GetOrLoad(context.Background(), "quota", func(context.Context, string) (int, error) {
			fmt.Println("loading with the", token, "token")
			return 100, nil
		}))
	}
	// Output:
	// loading with the first token
	// 100 <nil>
	// 100 <nil>
}

func ExampleCache_GetFresh() {
	now, version := clock.NewMock(), 0
	c, _ := cortado.New(func(context.Context, string) (int, error) {
		version++
		return version, nil
	}, cortado.Options[string, int]{TTL: time.Hour, Clock: now})
	defer c.Close()

	ctx := context.Background()
	fmt.Println(c.Get(ctx, "keys"))
	now.Add(time.Minute)
	fmt.Println(c.GetFresh(ctx, "keys", 5*time.Minute))
	fmt.Println(c.GetFresh(ctx, "keys", 10*time.Second))
	// Output:
	// 1 <nil>
	// 1 <nil>
	// 2 <nil>
}

func ExampleCache_Peek() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{TTL: time.Hour})
	defer c.Close()

	c.Set("k", 1)
	answer, ok := c.Peek("k")
	fmt.Println(answer.Value, answer.ExpiresIn.Round(time.Minute), ok)
	// Output:
	// 1 1h0m0s true
}

func ExampleCache_SetFor() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{TTL: time.Hour})
	defer c.Close()

	c.SetFor("token", 1, 15*time.Minute)
	answer, _ := c.Peek("token")
	fmt.Println(answer.ExpiresIn.Round(time.Minute))
	// Output:
	// 15m0s
}

func ExampleCache_SetIfAbsent() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{})
	defer c.Close()

	fmt.Println(c.SetIfAbsent("nonce", 1))
	fmt.Println(c.SetIfAbsent("nonce", 2))
	// Output:
	// 1 true
	// 1 false
}

func ExampleCache_Take() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{})
	defer c.Close()

	c.Set("one-time code", 4711)
	fmt.Println(c.Take("one-time code"))
	fmt.Println(c.Take("one-time code"))
	// Output:
	// 4711 true
	// 0 false
}

func ExampleCache_Compute() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{})
	defer c.Close()

	for range 3 {
		fmt.Println(c.Compute("attempts", func(n int, _ bool) (int, cortado.Op) {
			if n == 2 {
				return n, cortado.Keep
			}
			return n + 1, cortado.StoreFor(time.Minute)
		}))
	}
	// Output:
	// 1 true
	// 2 true
	// 2 true
}

func ExampleCache_ExpireIn() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{})
	defer c.Close()

	c.Set("k", 1)
	fmt.Println(c.ExpireIn("k", 0))
	fmt.Println(c.GetIfPresent("k"))
	// Output:
	// true
	// 0 false
}

func ExampleCache_Resize() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{Capacity: cortado.Unbounded, RecordStats: true})
	defer c.Close()

	for i := range 100 {
		c.Set(fmt.Sprint(i), i)
	}
	fmt.Println(c.Resize(10), c.Len(), c.Stats().EvictedWeight)
	// Output:
	// <nil> 10 90
}

func ExampleCache_SetFuture() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{})
	defer c.Close()

	var later future.Promise[int]
	c.SetFuture("k", later.Future())
	go later.Resolve(7)
	fmt.Println(c.Get(context.Background(), "k"))
	// Output:
	// 7 <nil>
}

func ExampleCache_Warm() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{})
	defer c.Close()

	c.Set("k", 1)
	next, _ := cortado.New(nil, cortado.Options[string, int]{})
	defer next.Close()
	fmt.Println(next.Warm(slices.Collect(c.Entries())))
	// Output:
	// 1
}

func ExampleOptions_errorTTL() {
	c, _ := cortado.New(nil, cortado.Options[string, int]{ErrorTTL: time.Minute})
	defer c.Close()

	for range 2 {
		fmt.Println(c.GetOrLoad(context.Background(), "k", func(context.Context, string) (int, error) {
			fmt.Println("loading")
			return 0, errors.New("the origin is down")
		}))
	}
	// Output:
	// loading
	// 0 the origin is down
	// 0 the origin is down
}

func ExampleOptions_batchBy() {
	type key struct{ Tenant, ID string }
	c, _ := cortado.New(nil, cortado.Options[key, int]{
		BatchBy: func(k key) string { return k.Tenant },
		LoadAll: func(_ context.Context, keys []key) (map[key]int, error) {
			return map[key]int{keys[0]: len(keys)}, nil // the size of each batch
		},
	})
	defer c.Close()

	fmt.Println(c.GetAll(context.Background(), []key{{"a", "1"}, {"b", "1"}, {"a", "2"}}))
	// Output:
	// map[{a 1}:2 {b 1}:1] <nil>
}
