package persist_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/persist"
)

func Example() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path, opts := filepath.Join(dir, "visits.cache"), persist.Options[string, int]{}

	for range 2 { // two runs of a program
		visits, _ := cortado.New(nil, cortado.Options[string, int]{TTL: time.Hour})
		restored, err := persist.Restore(path, visits, opts)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			log.Print("starting cold: ", err)
		}
		saver, _ := persist.SaveEvery(time.Minute, path, visits, opts)

		visits.Set("home", 1)
		fmt.Println("restored:", restored, "saved:", saver.Close() == nil)
		_ = visits.Close() // after the saver, since it empties the cache
	}
	// Output:
	// restored: 0 saved: true
	// restored: 1 saved: true
}

func ExampleSaveTo() {
	old, _ := cortado.New(nil, cortado.Options[string, int]{})
	defer old.Close()
	next, _ := cortado.New(nil, cortado.Options[string, int]{})
	defer next.Close()
	old.Set("answer", 42)

	var stream bytes.Buffer
	fmt.Println(persist.SaveTo(&stream, old, persist.Options[string, int]{}))
	fmt.Println(persist.RestoreFrom(&stream, next, persist.Options[string, int]{}))
	fmt.Println(next.GetIfPresent("answer"))
	// Output:
	// <nil>
	// 1 <nil>
	// 42 true
}
