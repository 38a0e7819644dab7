package lru_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/backendtest"
	"github.com/cortado-cache/cortado/backends/lru"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestContract(t *testing.T) { backendtest.Run(t, lru.New) }

func TestBadOptionsAreRefused(t *testing.T) {
	if _, err := lru.New(backends.Options[int, int]{}); err == nil || !strings.Contains(err.Error(), "Capacity") {
		t.Errorf("New returned %v, want an error that names Capacity", err)
	}
}

type entry = backends.Entry[int, int]

// The reference is a slice, least recently used first.
func TestOrderIsExact(t *testing.T) {
	const capacity = 40
	var want, evicted []*entry
	b, err := lru.New(backends.Options[int, int]{Capacity: capacity, OnEvict: func(e *entry) { evicted = append(evicted, e) }})
	if err != nil {
		t.Fatal(err)
	}
	defer b.Close()
	weight := func() (total int64) {
		for _, e := range want {
			total += e.Weight()
		}
		return total
	}
	random := rand.New(rand.NewPCG(1, 2))
	for step := range 5000 {
		key := random.IntN(30)
		others := slices.DeleteFunc(slices.Clone(want), func(e *entry) bool { return e.Key() == key })
		var victims []*entry
		evicted = nil
		switch random.IntN(6) {
		case 0:
			b.Peek(key)
		case 1:
			b.Delete(key)
			want = others
		case 2, 3:
			if e := b.Get(key); e != nil {
				want = append(others, e)
			}
		default:
			e := backends.NewEntry(key, step, 1+random.Int64N(8))
			b.Set(e)
			for want = append(others, e); weight() > capacity; want = want[1:] {
				victims = append(victims, want[0])
			}
		}
		if !slices.Equal(evicted, victims) {
			t.Fatalf("step %d evicted %v, want %v", step, evicted, victims)
		}
		if got := slices.Collect(b.All()); !slices.Equal(got, want) {
			t.Fatalf("after step %d the order is %v, want %v", step, got, want)
		}
	}
}

func ExampleNew() {
	b, err := lru.New(backends.Options[string, int]{
		Capacity: 2,
		OnEvict:  func(e *backends.Entry[string, int]) { fmt.Println("evicted", e.Key()) },
	})
	if err != nil {
		panic(err)
	}
	defer b.Close()

	b.Set(backends.NewEntry("a", 1, 1))
	b.Set(backends.NewEntry("b", 2, 1))
	b.Get("a")
	b.Set(backends.NewEntry("c", 3, 1))
	for e := range b.All() {
		fmt.Println("holds", e.Key())
	}
	// Output:
	// evicted b
	// holds a
	// holds c
}
