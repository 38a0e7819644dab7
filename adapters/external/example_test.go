package external_test

import (
	"context"
	"fmt"
	"log"

	"github.com/cortado-cache/cortado/adapters/external"
)

func Example() {
	// With no Store, the values are kept in this process.
	names, err := external.New(external.Options[string]{})
	if err != nil {
		log.Fatal(err)
	}
	defer names.Close()

	ctx := context.Background()
	fmt.Println(names.GetOrLoad(ctx, "42", func(context.Context) (string, error) { return "Ann", nil }))

	_, version, _ := names.GetVersioned(ctx, "42")
	fmt.Println(names.ReplaceIf(ctx, "42", version, "Anna"))
	fmt.Println(names.ReplaceIf(ctx, "42", version, "Annie"))
	fmt.Println(names.GetAll(ctx, []string{"42", "43"}))
	// Output:
	// Ann <nil>
	// true <nil>
	// false <nil>
	// map[42:Anna] <nil>
}

func ExampleBegin() {
	names, err := external.New(external.Options[string]{Mode: external.Transactional})
	if err != nil {
		log.Fatal(err)
	}
	defer names.Close()
	anotherRequest := func() {
		ctx, work := external.Begin(context.Background())
		defer work.Discard(ctx)
		fmt.Println(names.GetAll(ctx, []string{"42"}))
	}

	ctx, work := external.Begin(context.Background())
	defer work.Discard(ctx)
	_, _ = names.Put(ctx, "42", "Ann", external.Always)
	fmt.Println(names.Get(ctx, "42"))
	anotherRequest()
	if err := work.Commit(ctx); err != nil {
		log.Fatal(err)
	}
	anotherRequest()
	// Output:
	// Ann <nil>
	// map[] <nil>
	// map[42:Ann] <nil>
}
