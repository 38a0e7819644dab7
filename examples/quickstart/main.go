// Quickstart puts a cache in front of a slow, unreliable HTTP origin, sends a
// crowd of callers at it, and prints what it observed.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado"
)

const callers = 1000

var drinks = []string{"cortado", "espresso", "latte", "mocha", "ristretto"}

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer) error {
	// The origin takes 200 ms, and fails every third request.
	var requests, failures atomic.Int64
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(200 * time.Millisecond)
		if requests.Add(1)%3 == 0 {
			failures.Add(1)
			http.Error(w, "out of milk", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprint(w, "one ", r.URL.Path[1:])
	}))
	defer origin.Close()

	menu, err := cortado.New(func(ctx context.Context, drink string) (string, error) {
		return fetch(ctx, origin.URL+"/"+drink)
	}, cortado.Options[string, string]{TTL: time.Minute})
	if err != nil {
		return err
	}
	defer menu.Close()

	fmt.Fprintf(out, "%d callers want %d keys. One in seven gives up after 20 ms.\n\n", callers, len(drinks))
	fmt.Fprintln(out, "crowd  answered  gave up  failed  origin requests  origin failures  took")
	for round := 1; round <= 3; round++ {
		began, requestsBefore, failuresBefore := time.Now(), requests.Load(), failures.Load()
		answered, gaveUp, failed := crowd(menu)
		fmt.Fprintf(out, "%5d  %8d  %7d  %6d  %15d  %15d  %v\n", round, answered, gaveUp, failed,
			requests.Load()-requestsBefore, failures.Load()-failuresBefore, time.Since(began).Round(time.Millisecond))
	}
	fmt.Fprintln(out, "\nCallers of a key share one request, and those who give up do not cancel it.")
	fmt.Fprintln(out, "A failure is not remembered, so the next crowd asks again for that key alone.")
	return nil
}

// crowd sends every caller at once, and counts what became of them.
func crowd(menu *cortado.Cache[string, string]) (answered, gaveUp, failed int) {
	errs := make([]error, callers)
	var wg sync.WaitGroup
	for i := range callers {
		wg.Go(func() {
			patience := 5 * time.Second
			if i%7 == 0 {
				patience = 20 * time.Millisecond
			}
			ctx, cancel := context.WithTimeout(context.Background(), patience)
			defer cancel()
			_, errs[i] = menu.Get(ctx, drinks[i%len(drinks)])
		})
	}
	wg.Wait()
	for _, err := range errs {
		switch {
		case err == nil:
			answered++
		case errors.Is(err, context.DeadlineExceeded):
			gaveUp++
		default:
			failed++
		}
	}
	return answered, gaveUp, failed
}

func fetch(ctx context.Context, url string) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return "", fmt.Errorf("the origin said %s", resp.Status)
	}
	body, err := io.ReadAll(resp.Body)
	return string(body), err
}
