package redis_test

import (
	"fmt"
	"log"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/redis"
)

func Example() {
	// Nothing here contacts the server; the first read or write would.
	client := goredis.NewClient(&goredis.Options{Addr: "redis.invalid:6379"})
	defer client.Close()

	shared, err := redis.New(client, redis.Options{})
	if err != nil {
		log.Fatal(err)
	}
	users, err := external.New(external.Options[string]{Name: "users", Store: shared})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(users.Close()) // the client stays open
	// Output: <nil>
}
