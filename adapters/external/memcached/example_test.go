package memcached_test

import (
	"fmt"
	"log"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/memcached"
)

func Example() {
	// memcache.New would hide a bad address, so fill a ServerList, with
	// servers.SetServers(addresses...), and check its error.
	var servers memcache.ServerList
	client := memcache.NewFromSelector(&servers)
	client.MaxIdleConns = 16 // about the number of concurrent callers
	defer client.Close()

	shared, err := memcached.New(client, memcached.Options{})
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
