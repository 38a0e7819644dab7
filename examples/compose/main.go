// Compose builds three contracts from the same primitives, and shows what one
// caller's leaving does under each.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/interruptible"
	"github.com/cortado-cache/cortado/memoize"
)

type fetcher = memoize.Func[string, string]

func fetch(ctx context.Context, key string) (string, error) {
	select {
	case <-time.After(100 * time.Millisecond):
		return "the " + key, nil
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(w io.Writer) error {
	cache, err := memoize.New(memoize.Options[string, string]{})
	if err != nil {
		return err
	}
	defer cache.Close()

	owned := memoize.Async(fetch, evicting.Wrap(cache))
	shared := interruptible.Detach(owned)
	thrifty := interruptible.LastWaiter(owned)

	fmt.Fprintln(w, "Two callers ask for one key, and the first leaves.")
	fmt.Fprintln(w, "  shared:      the second gets", leave(shared, "report", 1))
	fmt.Fprintln(w, "  owned:       the second gets", leave(owned, "invoice", 1))
	fmt.Fprintln(w, "  last waiter: the second gets", leave(thrifty, "receipt", 1))

	fmt.Fprintln(w, "Both leave.")
	leave(thrifty, "ledger", 2)
	fmt.Fprintln(w, "  last waiter: loads still running:", cache.InFlight())
	leave(shared, "balance", 2)
	fmt.Fprintln(w, "  shared:      loads still running:", cache.InFlight())
	return nil
}

// leave makes two calls, interrupts the first n, and says what the second got.
func leave(fn fetcher, key string, n int) string {
	ctx := context.Background()
	first, second := fn(ctx, key), fn(ctx, key)
	first.Interrupt(errors.New("the first caller left"))
	if n == 2 {
		second.Interrupt(nil)
	}
	value, err := second.Await(ctx)
	if err != nil {
		return "an error: " + err.Error()
	}
	return value
}
