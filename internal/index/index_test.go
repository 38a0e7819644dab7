package index

import (
	"math"
	"math/rand/v2"
	"reflect"
	"strconv"
	"testing"
	"unsafe"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

type intEntry = entry.Header

func hashOf[K comparable](key K) uint32 { return Hash(NewHasher(reflect.TypeFor[K]()), key) }

func hashed(key int) *intEntry {
	return entry.New(key, 0, hashOf(key), false)
}

func newIndex() *Index {
	x := new(Index)
	x.Init(Everything, 0)
	return x
}

func TestSizes(t *testing.T) {
	if n := unsafe.Sizeof(entry.Entry[uint64, uint64]{}); n > 48 {
		t.Errorf("an entry takes %d bytes, want at most 48", n)
	}
	if n := unsafe.Sizeof(bucket{}); n > unsafe.Sizeof(CacheLine{}) {
		t.Errorf("a bucket takes %d bytes, more than a cache line", n)
	}
}

func TestIndexResizesGradually(t *testing.T) {
	const n = 50_000
	x, resizing := newIndex(), 0
	for key := range n {
		before := x.copied
		x.Add(hashed(key))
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
		e := FindKey(x, NewHasher(reflect.TypeFor[int]()), key)
		if e == nil {
			t.Fatalf("key %d was lost", key)
		}
		x.Remove(e)
	}
	if buckets := len(x.current.Load().buckets); buckets > copyStep {
		t.Errorf("an emptied index has %d buckets", buckets)
	}
}

func TestIndexGrowsNoFurtherThanExpected(t *testing.T) {
	slow.WithoutRace(t)
	for expected := 1000; expected < 3000; expected += 100 {
		x := newIndex()
		x.Expect(int64(expected))
		for key := range 2 * expected {
			x.Add(hashed(key))
			load := float64(x.Len()) / float64(len(x.current.Load().buckets))
			if x.Len() == expected && load < fullLoad-0.1 || load > maxLoad+0.5 && x.Len() > 100 {
				t.Fatalf("expecting %d entries, it has %.1f in a bucket at %d", expected, load, x.Len())
			}
		}
	}
}

// With one hash for all, entries wrap round the table's end and overflow the count
// of those that passed a bucket.
func TestTableSurvivesCollisions(t *testing.T) {
	const hash = math.MaxUint32
	x := newIndex()
	entries := make([]*intEntry, 2*passedMax)
	for i := range entries {
		entries[i] = entry.New(i, 0, hash, false)
		x.Add(entries[i])
	}
	for left, e := range entries {
		if x.FindHash(hash, 0, 0) == nil {
			t.Fatalf("found nothing with %d entries left", len(entries)-left)
		}
		x.Remove(e)
	}
	if e := x.FindHash(hash, 0, 0); e != nil {
		t.Errorf("found key %d in an empty index", entry.KeyOf[int](e))
	}
}

func TestRemovalLeavesNoTrace(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	tab := newTable(20, 0)
	entries := make([]*intEntry, 20*slots)
	for i := range entries {
		entries[i] = entry.New(i, 0, rng.Uint32(), false)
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

func TestPartsYieldEachEntryOnceAcrossResizes(t *testing.T) {
	const n = 20_000
	x := newIndex()
	for key := range n {
		x.Add(hashed(key))
	}
	seen, added := map[int]int{}, n
	for p := range Everything.Parts(n, 32) {
		for _, e := range x.AppendRange(nil, p) {
			seen[entry.KeyOf[int](e)]++
			if len(seen) > n/2 { // it grows at first, and then shrinks
				x.Remove(e)
			} else {
				x.Add(hashed(added))
				added++
			}
		}
	}
	for key := range n {
		if seen[key] != 1 {
			t.Fatalf("key %d was seen %d times", key, seen[key])
		}
	}
}

// Keys that differ in a few bits must still fill the shards, the buckets and the tags evenly.
func TestHashSpreadsRegularKeys(t *testing.T) {
	slow.WithoutRace(t)
	const n, bins = 1 << 16, 64
	for name, hash := range map[string]func(int) uint32{
		"counting":      func(i int) uint32 { return hashOf(i) },
		"high bits":     func(i int) uint32 { return hashOf(uint64(i) << 48) },
		"short strings": func(i int) uint32 { return hashOf(strconv.Itoa(i)) },
		"one prefix":    func(i int) uint32 { return hashOf("user:00000" + strconv.Itoa(i)) },
		"one suffix":    func(i int) uint32 { return hashOf(strconv.Itoa(i) + "@host.test") },
	} {
		for shift := 0; shift <= 26; shift += 2 {
			var counts [bins]int
			for i := range n {
				counts[hash(i)>>shift%bins]++
			}
			for _, count := range counts {
				if count < n/bins*3/4 || count > n/bins*5/4 {
					t.Fatalf("%s: bits %d and up put %d keys in one bin, want about %d", name, shift, count, n/bins)
				}
			}
		}
	}
}

func TestIndexMayGetFarFewerEntriesThanItExpected(t *testing.T) {
	var x Index
	x.Init(Everything, 10_000)
	first := hashed(-1)
	x.Add(first)
	x.Remove(first) // begins to shrink it
	for key := range 1000 {
		x.Add(hashed(key))
	}
	if buckets := len(x.current.Load().buckets); x.Len() != 1000 || buckets > 1000/3 {
		t.Errorf("it has %d entries in %d buckets, want 1000 in a third as many", x.Len(), buckets)
	}
}
