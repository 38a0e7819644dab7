package refresh_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/memoize"
	"github.com/cortado-cache/cortado/refresh"
)

func ExampleEvery() {
	mock, version := clock.NewMock(), 0
	config, err := refresh.Every(5*time.Minute, func(context.Context) (int, error) {
		version++
		return version, nil
	}, refresh.Options[int]{Clock: mock})
	if err != nil {
		log.Fatal(err)
	}
	defer config.Close()

	for range 3 {
		fmt.Println(config.Get(context.Background()))
		mock.Add(3 * time.Minute)
	}
	// Output:
	// 1 <nil>
	// 1 <nil>
	// 2 <nil>
}

func ExampleStale() {
	mock := clock.NewMock()
	cache, err := memoize.New(memoize.Options[string, float64]{
		TTL:         time.Minute,
		KeepExpired: time.Hour,
		OnError:     func(err error) { fmt.Println(err) },
		Clock:       mock,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()
	rates, err := refresh.Stale(evicting.Wrap(cache), refresh.StaleOptions{})
	if err != nil {
		log.Fatal(err)
	}

	rates.Set("EUR", 1.08)
	mock.Add(10 * time.Minute)
	down := memoize.Go(func(context.Context, string) (float64, error) { return 0, errors.New("bank is closed") })
	ctx := context.Background()
	answer, _ := rates.GetOrStart(ctx, "EUR", down).Await(ctx)
	fmt.Println(answer.Value, answer.Source, answer.Age)
	// Output:
	// cortado: load failed: bank is closed
	// 1.08 stale 10m0s
}

func ExampleValue_GetAsync() {
	rate, _ := refresh.Every(time.Minute, func(context.Context) (float64, error) { return 1.08, nil }, refresh.Options[float64]{})
	defer rate.Close()

	pending := rate.GetAsync(context.Background()) // other work can go on here
	fmt.Println(pending.Await(context.Background()))
	// Output: 1.08 <nil>
}
