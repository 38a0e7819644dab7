package memory_test

import (
	"context"
	"fmt"
	"log"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/memory"
)

// Two caches on one store behave like two processes on one server.
func Example() {
	shared, err := memory.New(memory.Options{MaxBytes: 16 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer shared.Close()

	opts := external.Options[string]{Name: "greetings", Store: shared}
	writer, _ := external.New(opts)
	defer writer.Close()
	reader, _ := external.New(opts)
	defer reader.Close()

	ctx := context.Background()
	fmt.Println(writer.Put(ctx, "pt", "olá", external.Always))
	fmt.Println(reader.Get(ctx, "pt"))
	// Output:
	// true <nil>
	// olá <nil>
}
