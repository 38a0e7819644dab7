package paged_test

import (
	"context"
	"fmt"

	"github.com/cortado-cache/cortado/adapters/paged"
)

func Example() {
	servers := []string{"web-1", "web-2", "web-3"}
	cache, err := paged.New(func(context.Context, string, string) ([]string, error) {
		return servers, nil
	}, paged.Options[string]{})
	if err != nil {
		panic(err)
	}
	defer cache.Close()

	req := paged.Request{User: "ann", Query: "web", Size: 2}
	for req.Page = 1; req.Page <= 2; req.Page++ {
		page, err := cache.Page(context.Background(), req)
		if err != nil {
			panic(err)
		}
		fmt.Println(page.Items, "of", page.Total)
		req.Snapshot = page.Snapshot
		servers = servers[1:] // the data changes, and the pages do not
	}
	// Output:
	// [web-1 web-2] of 3
	// [web-3] of 3
}
