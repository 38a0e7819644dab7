package weigh_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/weigh"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

type address struct {
	street, city string
	zip          *int
}

type user struct {
	ID      int
	Name    string
	home    *address
	friends []*address
	joined  time.Time
	from    netip.Addr
	scores  map[string]float64
}

type order struct {
	ID    int
	Buyer string
	At    time.Time
	Lines []struct {
		SKU   string
		Price float64
		Tags  []string
	}
}

func text(r *rand.Rand, longest int) string { return strings.Repeat("x", 2+r.IntN(longest)) + "y" }

func newAddress(r *rand.Rand) *address { return &address{text(r, 40), text(r, 12), new(int)} }

func newUser(r *rand.Rand) *user {
	u := &user{ID: r.Int(), Name: text(r, 20), home: newAddress(r), joined: time.Now(), from: netip.IPv6Loopback()}
	for range r.IntN(6) {
		u.friends = append(u.friends, newAddress(r))
	}
	if r.IntN(2) == 0 {
		u.scores = map[string]float64{text(r, 10): 1}
	}
	return u
}

func document(r *rand.Rand, lines int) []byte {
	var all []string
	for range lines {
		all = append(all, fmt.Sprintf(`{"sku":%q,"price":%v,"gift":true,"note":null,"tags":[%q,%q]}`, text(r, 20), r.Float64(), text(r, 6), text(r, 6)))
	}
	return fmt.Appendf(nil, `{"id":%d,"buyer":%q,"at":"2024-05-06T07:08:09Z","lines":[%s]}`, r.IntN(1e6), text(r, 30), strings.Join(all, ","))
}

func decode[V any](data []byte) (value V) {
	if err := json.Unmarshal(data, &value); err != nil {
		panic(err)
	}
	return value
}

func mapOf[K comparable, V any](n int, entry func(int) (K, V)) map[K]V {
	m := map[K]V{}
	for i := range n {
		key, value := entry(i)
		m[key] = value
	}
	return m
}

func nearly(t *testing.T, what string, got, want int64, tolerance float64) {
	t.Helper()
	ratio := float64(got) / float64(want)
	t.Logf("%s: %.2f", what, ratio)
	if ratio < 1-tolerance || ratio > 1+tolerance {
		t.Errorf("%s = %d, want %d within %.0f%%", what, got, want, 100*tolerance)
	}
}

// fills writes twice its capacity into a cache, and compares the heap with the capacity.
func fills[K comparable, V any](t *testing.T, ttl time.Duration, entry func(int) (K, V)) {
	const capacity = 512 << 10
	weigh.Bytes(entry(0)) // for what is allocated once in a process
	before := kit.Heap()
	cache, err := cortado.New(nil, cortado.Options[K, V]{Capacity: capacity, Weigh: weigh.Bytes[K, V], TTL: ttl})
	kit.Is(t, err, nil)
	defer cache.Close()
	for i, written := 0, int64(0); written < 2*capacity; i++ {
		key, value := entry(i)
		written += weigh.Bytes(key, value)
		cache.Set(key, value)
	}
	nearly(t, "live heap", kit.Heap()-before, capacity, 0.25)
}

func TestFullCacheTakesAboutItsCapacity(t *testing.T) {
	slow.WithoutRace(t)
	r := rand.New(rand.NewPCG(1, 2))
	number := func(i int) (int, int) { return i, i }
	t.Run("numbers", func(t *testing.T) { fills(t, 0, number) })
	t.Run("numbers with a TTL", func(t *testing.T) { fills(t, time.Hour, number) })
	t.Run("short strings", func(t *testing.T) {
		fills(t, time.Hour, func(i int) (string, string) { return fmt.Sprint("user:", i), text(r, 20) })
	})
	t.Run("long strings", func(t *testing.T) {
		fills(t, 0, func(i int) (string, string) { return fmt.Sprint("page:", i), text(r, 10_000) })
	})
	t.Run("structs", func(t *testing.T) { fills(t, 0, func(i int) (int, *user) { return i, newUser(r) }) })

	// These share one type of cache, since each further one is slow to compile.
	for name, value := range map[string]func() any{
		"slices with spare room": func() any { return make([]int64, 3, 3+r.IntN(200)) },
		"slices of strings":      func() any { return []string{text(r, 4), text(r, 8), text(r, 60)} },
		"small maps": func() any {
			return mapOf(r.IntN(12), func(int) (string, int) { return text(r, 20), 1 })
		},
		"large maps":          func() any { return mapOf(r.IntN(1000), number) },
		"JSON in maps":        func() any { return decode[any](document(r, r.IntN(8))) },
		"JSON in structs":     func() any { return decode[order](document(r, r.IntN(8))) },
		"JSON full of floats": func() any { return decode[any]([]byte("[" + strings.Repeat("1.5,", 200) + "2]")) },
	} {
		t.Run(name, func(t *testing.T) { fills(t, time.Hour, func(i int) (int, any) { return i, value() }) })
	}
}

// matches compares the weight of many values with the heap that they take.
func matches(t *testing.T, what string, build func() any) {
	t.Helper()
	values := make([]any, 1+(1<<20)/beyondNil(build()))
	before := kit.Heap()
	for i := range values {
		values[i] = build()
	}
	heap, weight := kit.Heap()-before, int64(0)
	for _, value := range values {
		weight += beyondNil(value)
	}
	nearly(t, "weight of "+what, weight, heap, 0.15)
	runtime.KeepAlive(values)
}

func TestModelOfTheHeapMatchesTheRuntime(t *testing.T) {
	slow.WithoutRace(t)
	// The sizes lie on each side of those at which a map grows.
	for _, n := range []int{0, 1, 8, 9, 14, 15, 896, 897, 1700, 1900, 3584, 14_000, 14_600} {
		matches(t, fmt.Sprint("a map of ", n), func() any { return mapOf(n, func(i int) (int, int) { return i, i }) })
	}
	matches(t, "a set", func() any { return mapOf(100, func(i int) (int, struct{}) { return i, struct{}{} }) })
	matches(t, "a padded map", func() any { return mapOf(100, func(i int) (int8, int64) { return int8(i), 0 }) })
	matches(t, "a map of large elements", func() any { return mapOf(20, func(i int) (int, [200]byte) { return i, [200]byte{} }) })
	for _, n := range []int{17, 33, 1025, 32 << 10, 32<<10 + 1} {
		matches(t, fmt.Sprint(n, " bytes"), func() any { return make([]byte, n) })
	}
	matches(t, "a channel", func() any { return make(chan string, 10) })
	matches(t, "small integers in interfaces", func() any {
		boxed := make([]any, 100)
		for i := range boxed {
			boxed[i] = i
		}
		return boxed
	})
}
