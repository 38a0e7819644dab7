package cortado_test

import (
	"context"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/cortado-cache/cortado"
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
