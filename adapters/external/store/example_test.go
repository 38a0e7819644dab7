package store_test

import (
	"fmt"

	"github.com/cortado-cache/cortado/adapters/external/store"
)

func ExampleWrite_Allowed() {
	w := store.Write{Key: "k", Value: []byte("v2 new"), If: store.IfPrefix, Prefix: []byte("v1")}
	fmt.Println(w.Allowed([]byte("v1 old")))
	fmt.Println(w.Allowed([]byte("v3 other")))
	fmt.Println(w.Allowed(nil))
	fmt.Println(w.Allowed([]byte("v2 new"))) // the same write, sent again
	// Output:
	// true
	// false
	// false
	// true
}
