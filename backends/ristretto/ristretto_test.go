package ristretto

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dgraph-io/ristretto/v2"
	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/backendtest"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// room is ristretto's RemainingCost, which the oldest version that we support lacks. Call wait first.
func (p *policy) room() int64 {
	used := reflect.ValueOf(p.cache).Elem().FieldByName("cachePolicy").Elem().FieldByName("evict").Elem().FieldByName("used")
	return p.cache.MaxCost() - used.Int()
}

func TestContract(t *testing.T) {
	slow.Test(t)
	backendtest.Run(t, New)
}

func TestContractWhenHashesCollide(t *testing.T) {
	slow.Test(t)
	backendtest.Run(t, func(opts backends.Options[backendtest.Key, int]) (backends.Backend[backendtest.Key, int], error) {
		return newBackend(opts, func(key backendtest.Key) uint64 { return uint64(key.ID % 5) })
	})
}

type item = backends.Entry[int, int]

// fixture is a backend and what it has evicted.
type fixture struct {
	backends.Backend[int, int]
	evicted []*item
}

func open(t *testing.T, build backends.Factory[int, int], capacity int64) *fixture {
	t.Helper()
	f := new(fixture)
	var err error
	f.Backend, err = build(backends.Options[int, int]{Capacity: capacity, OnEvict: func(e *item) { f.evicted = append(f.evicted, e) }})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(f.Close)
	return f
}

func (f *fixture) set(key int, weight int64) *item {
	e := backends.NewEntry(key, key, weight)
	f.Set(e)
	return e
}

func (f *fixture) len() int { return len(slices.Collect(f.All())) }

func TestBadOptionsAreRefused(t *testing.T) {
	if _, err := New(backends.Options[int, int]{}); err == nil || !strings.Contains(err.Error(), "Capacity") {
		t.Errorf("New returned %v, want an error that names Capacity", err)
	}
}

func TestCollisionNeverReturnsAnotherKey(t *testing.T) {
	f := open(t, func(opts backends.Options[int, int]) (backends.Backend[int, int], error) {
		return newBackend(opts, func(int) uint64 { return 0 })
	}, 10)
	first := f.set(1, 1)
	if f.Get(2) != nil || f.Peek(2) != nil || f.Delete(2) != nil {
		t.Error("key 2 found the entry of key 1")
	}
	f.set(2, 11)
	if f.Get(1) != first {
		t.Error("key 1 was displaced by an entry that could never fit")
	}
	f.evicted = nil
	second := backends.NewEntry(2, 2, 1)
	if f.Set(second) != nil {
		t.Error("Set returned the entry of another key")
	}
	if f.Get(1) != nil || f.Get(2) != second || !slices.Equal(f.evicted, []*item{first}) {
		t.Error("key 2 did not evict key 1 and take its place")
	}
}

func TestHoldsExactlyItsCapacity(t *testing.T) {
	f := open(t, New, 100)
	for key := range 500 {
		e := f.set(key, 1)
		if key < 100 && f.Get(key) != e {
			t.Fatalf("key %d was refused though there was room", key)
		}
		if got, want := f.len(), min(key+1, 100); got != want {
			t.Fatalf("after %d Sets it holds %d entries, want %d", key+1, got, want)
		}
	}
}

func TestOverwriteIsAlwaysKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := open(t, New, 20)
		for key := range 20 {
			f.set(key, 1)
		}
		for i := range 2000 { // every key but 0 is popular, so ristretto would refuse 0
			f.Get(1 + i%19)
			synctest.Wait()
		}
		for _, weight := range []int64{1, 2, 10, 3, 20} {
			if e := f.set(0, weight); f.Get(0) != e {
				t.Fatalf("an overwrite of weight %d was not kept", weight)
			}
			if weight == 10 && f.len() != 11 {
				t.Errorf("it holds %d entries beside one of weight 10, want 10", f.len()-1)
			}
		}
		if f.len() != 1 {
			t.Errorf("it holds %d entries beside one that fills it", f.len()-1)
		}
	})
}

// Under -race, sync.Pool drops so many batches that ristretto seldom refuses
// anything, so this goes straight to what follows a refusal.
func TestForcingMakesJustEnoughRoom(t *testing.T) {
	f := open(t, New, 20)
	for key := range 20 {
		f.set(key, 1)
	}
	b := f.Backend.(*backend[int, int])
	b.policy.remove(b.hash(0))
	b.room++
	b.force(b.hash(0), 15)
	b.policy.wait()
	if len(f.evicted) != 14 || f.Peek(0) == nil || b.room != 0 || b.policy.room() != 0 {
		t.Errorf("it evicted %d and left room for %d; want 14 other keys, and no room", len(f.evicted), b.room)
	}
}

func TestPolicyAgreesWithTheIndex(t *testing.T) {
	f := open(t, New, 100)
	b := f.Backend.(*backend[int, int])
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 200 {
		for range 50 { // several writes are queued at once
			switch key := random.IntN(40); random.IntN(4) {
			case 0:
				f.Delete(key)
			case 1:
				f.Get(key)
			default:
				f.set(key, 1+random.Int64N(10))
			}
		}
		b.policy.wait()
		hashes := 0
		for key := range 40 {
			if _, held := b.policy.cache.GetTTL(b.hash(key)); held { // unlike Get, it is no use of the key
				hashes++
			}
		}
		if room := b.policy.room(); room != b.room || hashes != f.len() {
			t.Fatalf("round %d: the policy has %d hashes and room %d, the index %d and %d", round, hashes, room, f.len(), b.room)
		}
	}
}

func TestUsesPastSaturationWaitForTheNextAge(t *testing.T) {
	var u uses
	var marks atomic.Uint32
	for _, age := range []uint32{0, 1, 1<<24 - 1, 1 << 24} {
		u.age.Store(age)
		for n := 1; n < 3*saturation; n++ {
			u.hit(1, &marks)
			if got, want := int(uint8(marks.Load())), min(n, saturation); got != want {
				t.Fatalf("in age %d, %d uses counted as %d, want %d", age, n, got, want)
			}
		}
	}
}

func TestAgeAdvancesOnEvictionOnceInAPeriod(t *testing.T) {
	f := open(t, New, usesPerBatch)
	b := f.Backend.(*backend[int, int])
	before := b.uses.age.Load()
	for key := range 3 * countersPerEntry {
		b.uses.flush(new(batch))
		f.set(key, usesPerBatch)
	}
	for range 3 * countersPerEntry {
		b.uses.flush(new(batch))
	}
	if got := b.uses.age.Load() - before; got != 3 {
		t.Errorf("three periods with evictions and three without advanced the age by %d, want 3", got)
	}
}

func TestGrowingLosesNothing(t *testing.T) {
	slow.WithoutRace(t)
	const keys = firstPlan + 100
	f := open(t, New, keys)
	first := f.set(0, 1)
	var done atomic.Bool
	var reader sync.WaitGroup
	reader.Go(func() {
		for !done.Load() {
			if f.Get(0) != first {
				t.Error("a reader missed a key that was held")
				return
			}
		}
	})
	for key := 1; key < keys; key++ {
		f.set(key, 1)
	}
	done.Store(true)
	reader.Wait()
	for key := range keys {
		if f.Get(key) == nil {
			t.Fatalf("key %d was lost", key)
		}
	}
	if plan := f.Backend.(*backend[int, int]).policy.entries; plan != keys {
		t.Errorf("the sketch is sized for %d entries, want %d", plan, keys)
	}
	if f.set(keys, 1); f.len() != keys || len(f.evicted) != 1 {
		t.Errorf("one entry too many left %d and evicted %d, want %d and 1", f.len(), len(f.evicted), keys)
	}
}

func TestFullQueueDropsNothing(t *testing.T) {
	const keys = 80_000 // ristretto queues 32,768
	p, err := newPolicy(keys, keys)
	if err != nil {
		t.Fatal(err)
	}
	defer p.close()
	for hash := range uint64(keys) {
		p.add(hash, 1)
	}
	p.wait()
	if room := p.room(); room != 0 {
		t.Errorf("%d entries were dropped", room)
	}
}

// A bubble's clock stops at every timer, so with ristretto's usual ticker this
// would take a billion ticks. The bubble also fails if Close leaves a goroutine.
func TestIdleBackendDoesNotPoll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := open(t, New, math.MaxInt64)
		e := f.set(1, 1)
		time.Sleep(100 * 365 * 24 * time.Hour)
		if f.Get(1) != e {
			t.Error("the entry did not last")
		}
	})
}

func TestHitRatioIsNearTheBareLibrary(t *testing.T) {
	slow.WithoutRace(t)
	const capacity, requests = 500, 40_000
	replay := func(hit func(key int) bool) float64 {
		zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 1, 50_000)
		hits := 0
		for range requests {
			if hit(int(zipf.Uint64())) {
				hits++
			}
			synctest.Wait() // ristretto drops uses when its goroutine falls behind
		}
		return 100 * float64(hits) / requests
	}
	synctest.Test(t, func(t *testing.T) {
		bare, err := ristretto.NewCache(&ristretto.Config[string, int]{
			MaxCost: capacity, NumCounters: 10 * capacity, BufferItems: 64, IgnoreInternalCost: true,
		})
		if err != nil {
			t.Fatal(err)
		}
		defer bare.Close()
		want := replay(func(key int) bool {
			_, hit := bare.Get(fmt.Sprint(key))
			if !hit {
				bare.Set(fmt.Sprint(key), key, 1)
			}
			return hit
		})
		f := open(t, New, capacity)
		got := replay(func(key int) bool {
			hit := f.Get(key) != nil
			if !hit {
				f.set(key, 1)
			}
			return hit
		})
		t.Logf("%.2f%% against the bare library's %.2f%%", got, want)
		if got < want-2 {
			t.Errorf("hit ratio = %.2f%%, want at least %.2f%%", got, want-2)
		}
	})
}
