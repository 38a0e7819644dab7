package storetest_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/external/storetest"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// mapStore is the least that a store can be. A real one would bound its size.
type mapStore struct {
	mu    sync.Mutex
	items map[string]mapItem
}

type mapItem struct {
	value   string
	written time.Time
	ttl     time.Duration
}

func (s *mapStore) get(key string) []byte {
	if item := s.items[key]; time.Since(item.written) < item.ttl {
		return []byte(item.value)
	}
	return nil
}

func (s *mapStore) Get(_ context.Context, keys []string) (values [][]byte, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		values = append(values, s.get(key))
	}
	return values, nil
}

func (s *mapStore) Set(_ context.Context, writes []store.Write) ([]bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	applied := make([]bool, len(writes))
	for i, w := range writes {
		if applied[i] = w.Allowed(s.get(w.Key)); applied[i] {
			s.items[w.Key] = mapItem{string(w.Value), time.Now(), w.TTL}
		}
	}
	return applied, nil
}

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestMapStore(t *testing.T) {
	slow.Test(t)
	storetest.Run(t, &mapStore{items: map[string]mapItem{}})
}

// A store that passes storetest.Run, as in TestMapStore, can serve any cache.
func Example() {
	cache, _ := external.New(external.Options[int]{Name: "counts", Store: &mapStore{items: map[string]mapItem{}}})
	defer cache.Close()

	ctx := context.Background()
	fmt.Println(cache.Put(ctx, "visits", 1, external.AddOnly))
	fmt.Println(cache.Put(ctx, "visits", 2, external.AddOnly))
	// Output:
	// true <nil>
	// false <nil>
}
