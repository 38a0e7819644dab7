package ristretto_test

import (
	"fmt"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/ristretto"
)

func ExampleNew() {
	type tile struct{ x, y int }
	b, err := ristretto.New(backends.Options[tile, string]{
		Capacity: 1 << 20,
		OnEvict:  func(e *backends.Entry[tile, string]) { fmt.Println("not kept:", e.Value()) },
	})
	if err != nil {
		panic(err)
	}
	defer b.Close()

	b.Set(backends.NewEntry(tile{1, 2}, "harbour", 4096))
	b.Set(backends.NewEntry(tile{3, 4}, "ocean", 1<<30))
	fmt.Println(b.Get(tile{1, 2}).Value())
	// Output:
	// not kept: ocean
	// harbour
}
