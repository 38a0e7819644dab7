package backends_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	bareristretto "github.com/dgraph-io/ristretto/v2"
	barelru "github.com/hashicorp/golang-lru/v2"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/backends/ristretto"
)

// BenchmarkHit sets each backend beside the library that it is built on.
// Run it with -cpu 1,2.
func BenchmarkHit(b *testing.B) {
	const entries = 1 << 14
	keys := make([]string, entries)
	for i := range keys {
		keys[i] = fmt.Sprintf("user:%08d", i)
	}
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 1, entries-1)
	var requests [1 << 18]string
	for i := range requests {
		requests[i] = keys[zipf.Uint64()]
	}
	measure := func(name string, set func(string), get func(string) int) {
		for _, key := range keys {
			set(key)
		}
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.RunParallel(func(pb *testing.PB) {
				for i := rand.Uint(); pb.Next(); i++ {
					if get(requests[i%uint(len(requests))]) != 1 {
						b.Error("a request missed")
						return
					}
				}
			})
		})
	}
	measureBackend := func(name string, factory backends.Factory[string, int]) {
		backend, err := factory(backends.Options[string, int]{Capacity: entries, OnEvict: func(*backends.Entry[string, int]) {}})
		if err != nil {
			b.Fatal(err)
		}
		defer backend.Close()
		measure(name,
			func(key string) { backend.Set(backends.NewEntry(key, 1, 1)) },
			func(key string) int { return backend.Get(key).Value() })
	}

	l, err := barelru.New[string, int](entries)
	if err != nil {
		b.Fatal(err)
	}
	measure("golang-lru", func(key string) { l.Add(key, 1) }, func(key string) int { v, _ := l.Get(key); return v })
	measureBackend("lru", lru.New)

	r, err := bareristretto.NewCache(&bareristretto.Config[string, int]{
		MaxCost: entries, NumCounters: 10 * entries, BufferItems: 64, IgnoreInternalCost: true,
	})
	if err != nil {
		b.Fatal(err)
	}
	defer r.Close()
	measure("bare-ristretto", func(key string) { r.Set(key, 1, 1); r.Wait() }, func(key string) int { v, _ := r.Get(key); return v })
	measureBackend("ristretto", ristretto.New)
}
