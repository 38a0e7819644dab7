package adaptive

import (
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/internal/entry"
)

func TestReadersNeverMissAHeldKey(t *testing.T) {
	const held, others = 200, 4000
	b := newBackend(t, math.MaxInt64, ignore)
	replay(b, held, scan(0))

	var done atomic.Bool
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			var seen [held]int // the latest value of each key, which only rises
			for i := 0; !done.Load(); i++ {
				key := i % held
				e := b.Get(key)
				if e == nil || e.Key() != key || e.Value() < seen[key] {
					t.Errorf("key %d, last seen with value %d: got %v", key, seen[key], e)
					return
				}
				seen[key] = e.Value()
				if e := b.Get(held + i%others); e != nil && e.Key() != held+i%others {
					t.Errorf("asked for key %d, got %d", held+i%others, e.Key())
				}
			}
		})
	}
	// The table grows and shrinks while the held keys are overwritten.
	for i := range 10 * others {
		b.Set(backends.NewEntry(i%held, i, 1))
		if key := held + i%others; b.Delete(key) == nil {
			b.Set(backends.NewEntry(key, 0, 1))
		}
	}
	done.Store(true)
	readers.Wait()
}

func TestIndexResizesGradually(t *testing.T) {
	const n = 50_000
	b := newBackend(t, math.MaxInt64, ignore)
	x, resizing := &b.index, 0
	for key := range n {
		before := x.copied
		b.Set(backends.NewEntry(key, 0, 1))
		if x.copied > before+copyStep {
			t.Fatalf("one Set copied %d buckets", x.copied-before)
		}
		if x.next != nil {
			resizing++
		}
	}
	if buckets := len(x.current.Load().buckets); resizing == 0 || buckets > n/3 {
		t.Errorf("%d entries have %d buckets, and %d writes saw a resize", n, buckets, resizing)
	}
	for key := range n {
		if b.Delete(key) == nil {
			t.Fatalf("key %d was lost", key)
		}
	}
	if buckets := len(x.current.Load().buckets); buckets > copyStep {
		t.Errorf("an emptied index has %d buckets", buckets)
	}
}

// With one hash for all, entries wrap round the table's end and overflow the count
// of those that passed a bucket.
func TestTableSurvivesCollisions(t *testing.T) {
	const hash = math.MaxUint32
	var x index[int, int]
	x.init()
	entries := make([]*intEntry, 2*passedMax)
	for i := range entries {
		entries[i] = backends.NewEntry(i, 0, 1)
		entry.PolicyOf(entries[i]).Hash = hash
		x.add(entries[i])
	}
	for left, e := range entries {
		if x.findHash(hash) == nil {
			t.Fatalf("found nothing with %d entries left", len(entries)-left)
		}
		x.remove(e)
	}
	if e := x.findHash(hash); e != nil {
		t.Errorf("found key %d in an empty index", e.Key())
	}
}

func TestRemovalLeavesNoTrace(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	tab := newTable[int, int](20)
	entries := make([]*intEntry, 20*slots)
	for i := range entries {
		entries[i] = backends.NewEntry(i, 0, 1)
		entry.PolicyOf(entries[i]).Hash = rng.Uint32()
		tab.add(entries[i])
	}
	for _, i := range rng.Perm(len(entries)) {
		tab.remove(entries[i])
	}
	for i := range tab.buckets {
		if meta := tab.buckets[i].meta.Load(); meta != 0 {
			t.Errorf("bucket %d is left with %#x", i, meta)
		}
	}
}
