// Restart shows a service that saves its cache at shutdown, and so keeps its hit
// ratio when it starts again.
package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/persist"
)

func main() {
	dir, err := os.MkdirTemp("", "restart")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	r, err := demonstrate(dir)
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Printf("hits in the first %d requests of a cold start:  %.0f%%\n", window, r.cold)
	fmt.Printf("hits in the last %d before shutdown:            %.0f%%\n", window, r.before)
	fmt.Printf("hits in the first %d after a restart:           %.0f%%\n", window, r.after)
}

// window is how many requests each hit ratio is taken over.
const window = 5000

type ratios struct{ cold, before, after float64 }

func demonstrate(dir string) (r ratios, err error) {
	path := filepath.Join(dir, "products.cache")
	traffic := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.05, 20, 50_000)
	r.cold, r.before, err = serve(path, traffic, 20)
	if err == nil {
		r.after, _, err = serve(path, traffic, 1)
	}
	return r, err
}

// serve is one run of the service. It returns the hit ratios of its first and last windows.
func serve(path string, traffic *rand.Zipf, windows int) (first, last float64, err error) {
	products, err := cortado.New(func(_ context.Context, id uint64) (string, error) {
		return fmt.Sprint("product ", id), nil
	}, cortado.Options[uint64, string]{Capacity: 5000, TTL: time.Hour, RecordStats: true})
	if err != nil {
		return 0, 0, err
	}
	defer products.Close()

	var opts persist.Options[uint64, string]
	if _, err := persist.Restore(path, products, opts); err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Print("starting cold: ", err)
	}
	saver, err := persist.SaveEvery(time.Minute, path, products, opts)
	if err != nil {
		return 0, 0, err
	}
	defer func() { err = errors.Join(err, saver.Close()) }() // runs before products.Close

	for w := range windows {
		before := products.Stats().Hits
		for range window {
			if _, err := products.Get(context.Background(), traffic.Uint64()); err != nil {
				return 0, 0, err
			}
		}
		last = 100 * float64(products.Stats().Hits-before) / window
		if w == 0 {
			first = last
		}
	}
	return first, last, nil
}
