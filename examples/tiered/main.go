// Command tiered runs three replicas of a service in one process, and shows that
// they load each key once between them and notice each other's invalidations.
//
//	go run ./examples/tiered                   # on a store in memory
//	go run ./examples/tiered -redis HOST:PORT  # on your Redis; its keys expire by themselves
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"log"
	"sync"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/memory"
	"github.com/cortado-cache/cortado/adapters/external/redis"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/tiered"
)

type product struct {
	ID    int
	Shelf string
	Cents int64
}

// database is the slow origin.
type database struct {
	cents, queries atomic.Int64
}

func (db *database) product(_ context.Context, id int) (product, error) {
	db.queries.Add(1)
	p := product{ID: id, Shelf: "coffee", Cents: db.cents.Load()}
	time.Sleep(100 * time.Millisecond)
	return p, nil
}

func main() {
	addr := flag.String("redis", "", "the `address` of a Redis server; without it the store is in memory")
	flag.Parse()
	log.SetFlags(0)
	if err := run(*addr); err != nil {
		log.Fatal(err)
	}
}

// connect returns the store, and the function that releases it.
func connect(ctx context.Context, addr string) (store.Store, func() error, error) {
	if addr == "" {
		s, err := memory.New(memory.Options{})
		return s, s.Close, err
	}
	client := goredis.NewClient(&goredis.Options{Addr: addr})
	// The cache would carry on without its store, which is not what this is to show.
	if err := client.Ping(ctx).Err(); err != nil {
		return nil, nil, errors.Join(fmt.Errorf("no Redis at %s: %w", addr, err), client.Close())
	}
	s, err := redis.New(client, redis.Options{})
	return s, client.Close, err
}

func run(addr string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	shared, release, err := connect(ctx, addr)
	if err != nil {
		return err
	}
	defer func() { _ = release() }()

	var db database
	db.cents.Store(350)
	opts := tiered.Options[int, product]{
		Name:  "example-" + rand.Text(), // a real service has a fixed name
		Store: shared,
		TTL:   time.Minute,
		Tags:  func(_ int, p product) []string { return []string{p.Shelf} },
	}
	replicas := make([]*tiered.Cache[int, product], 3)
	for i := range replicas {
		replicas[i], err = tiered.New(db.product, opts)
		if err != nil {
			return err
		}
		defer replicas[i].Close()
	}

	show := func(event string) error {
		prices, err := crowd(ctx, replicas)
		fmt.Printf("%-27s callers by price: %v, queries so far: %d\n", event, prices, db.queries.Load())
		return err
	}
	// A replica hears of another's write a moment after that write has returned.
	settle := func(err error) error {
		for _, r := range replicas {
			for err == nil && r.Len() > 0 {
				time.Sleep(time.Millisecond)
				err = ctx.Err()
			}
		}
		return err
	}

	if err := errors.Join(show("cold start"), show("again")); err != nil {
		return err
	}
	db.cents.Store(380)
	if err := errors.Join(settle(replicas[0].Invalidate(ctx, 7)), show("replica 0 invalidates a key")); err != nil {
		return err
	}
	db.cents.Store(300)
	return errors.Join(settle(replicas[1].InvalidateTag(ctx, "coffee")), show("replica 1 invalidates a tag"))
}

// crowd has 100 callers in each replica ask for one product, and counts the prices they get.
func crowd(ctx context.Context, replicas []*tiered.Cache[int, product]) (prices map[int64]int, failed error) {
	var mu sync.Mutex
	var callers sync.WaitGroup
	prices = map[int64]int{}
	for i := range 100 * len(replicas) {
		callers.Go(func() {
			p, err := replicas[i%len(replicas)].Get(ctx, 7)
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				failed = err
				return
			}
			prices[p.Cents]++
		})
	}
	callers.Wait()
	return prices, failed
}
