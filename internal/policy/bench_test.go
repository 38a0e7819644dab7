package policy

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/cortado-cache/cortado/backends"
)

func BenchmarkGet(b *testing.B) {
	const held, requests = 10_000, 1 << 16
	cache, err := NewBackend(backends.Options[string, int]{Capacity: held, OnEvict: func(*backends.Entry[string, int]) {}})
	if err != nil {
		b.Fatal(err)
	}
	names := make([]string, held)
	for i := range names {
		names[i] = "user:" + strconv.Itoa(i)
		cache.Set(backends.NewEntry(names[i], i, 1))
	}
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 1, held-1)
	keys := new([requests]string)
	for i := range keys {
		keys[i] = names[zipf.Uint64()]
	}
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for i := uint16(rand.Uint32()); pb.Next(); i++ {
			cache.Get(keys[i])
		}
	})
}

// Every key of a scan is new. Most keys of the uniform workload have a ghost,
// and so cost a search for a victim.
func BenchmarkMissAndEvict(b *testing.B) {
	for _, capacity := range []int{100_000, 1_000_000} {
		for name, next := range map[string]workload{
			"scan":    scan(0),
			"uniform": uniform(rand.New(rand.NewPCG(1, 2)), 0, 5*capacity),
		} {
			b.Run(name+"/"+strconv.Itoa(capacity), func(b *testing.B) {
				cache := newBackend(b, int64(capacity), ignore)
				replay(cache, 3*capacity, next)
				for b.Loop() {
					replay(cache, 1, next)
				}
			})
		}
	}
}
