package persist

import (
	"cmp"
	"container/heap"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sort"

	"github.com/cortado-cache/cortado"
)

const (
	// maxBest is how many of the most valuable entries go first, in order. Sorting them
	// all would take memory in step with the cache, so the rest only carry a rank.
	maxBest = 1 << 15

	sampleSize = 1 << 12 // of the worths that the ranks are drawn from
)

// SaveTo writes c's fresh values to w, and blocks until it has. It reads the cache a
// few entries at a time, so other calls carry on; a key that is written meanwhile
// may be saved with either value, or left out. A closed cache is [cortado.ErrClosed].
//
// An entry that the codecs cannot write, or cannot read back, is left out. If others were
// saved, what it wrote is whole and the error is [ErrPartial]. After any other error it is not.
func SaveTo[K comparable, V any](w io.Writer, c *cortado.Cache[K, V], opts Options[K, V]) error {
	if c == nil {
		return errNoCache
	}
	opts.setDefaults()
	s := &saving[K, V]{out: blockWriter{to: w}, schema: opts.SchemaVersion, encoder: newEncoder(opts)}
	return safely(func() error {
		if err := s.save(c); err != nil {
			return fmt.Errorf("persist: saving: %w", err)
		}
		return s.omitted.result("saved", s.records)
	})
}

// saving is one call of SaveTo.
type saving[K comparable, V any] struct {
	out     blockWriter
	schema  uint32
	encoder encoder[K, V]
	records uint64
	omitted omissions
}

func (s *saving[K, V]) save(c *cortado.Cache[K, V]) error {
	best, others, sample := survey(c)
	if err := cmp.Or(s.out.begin(), s.out.open(headerBlock)); err != nil {
		return err
	}
	s.out.block = binary.AppendUvarint(binary.AppendUvarint(s.out.block, uint64(s.schema)), uint64(others))
	if others > 0 {
		s.out.block = binary.AppendUvarint(s.out.block, uint64(c.Stats().Weight))
	}
	for i := range best {
		if err := s.add(bestBlock, &best[i], 0); err != nil {
			return err
		}
	}
	if others > 0 {
		if err := s.addOthers(c, best, sample); err != nil {
			return err
		}
	}
	// Close empties a cache, and that must not pass for its contents.
	if _, err := c.GetAll(context.Background(), nil); err != nil {
		return err
	}
	if s.records == 0 && s.omitted.count > 0 {
		return nil // with no end, so that this cannot pass for an empty cache
	}
	err := s.out.open(endBlock)
	s.out.block = binary.AppendUvarint(s.out.block, s.records)
	return cmp.Or(err, s.out.flush())
}

func (s *saving[K, V]) addOthers(c *cortado.Cache[K, V], best []cortado.Entry[K, V], sample []float64) error {
	saved := make(map[K]struct{}, len(best))
	for i := range best {
		saved[best[i].Key] = struct{}{}
	}
	for e := range c.Entries() {
		if _, ok := saved[e.Key]; ok {
			continue
		}
		// Entries of equal worth are spread over the ranks that they span.
		first := sort.SearchFloat64s(sample, -e.Worth)
		ties := sort.Search(len(sample)-first, func(i int) bool { return sample[first+i] > -e.Worth })
		place := first + int(s.records*0x9e3779b1%uint64(ties+1))
		if err := s.add(restBlock, &e, place*ranks/(len(sample)+1)); err != nil {
			return err
		}
	}
	return nil
}

func (s *saving[K, V]) add(kind byte, e *cortado.Entry[K, V], rank int) error {
	key, value, err := s.encoder.encode(e.Key, e.Value)
	if err != nil {
		s.omitted.add(err, func() string { return fmt.Sprintf("key %.100q", fmt.Sprint(e.Key)) })
		return nil
	}
	err = s.out.open(kind)
	s.out.block = appendRecord(s.out.block, e, rank, key, value)
	s.records++
	return err
}

// survey returns c's best entries in order, and the number of the others. It also
// returns a sample of the others' worths, negated and sorted, so that the best is first.
func survey[K comparable, V any](c *cortado.Cache[K, V]) (best []cortado.Entry[K, V], others int, sample []float64) {
	size := c.Len()
	least := make(leastFirst[K, V], 0, min(size, maxBest))
	for e := range c.Entries() {
		if len(least) < maxBest {
			least = append(least, e)
			if len(least) == maxBest {
				heap.Init(&least)
			}
			continue
		}
		if e.Worth > least[0].Worth {
			e, least[0] = least[0], e
			heap.Fix(&least, 0)
		}
		others++
		if others%(size/sampleSize+1) == 0 && len(sample) < 2*sampleSize {
			sample = append(sample, -e.Worth)
		}
	}
	slices.SortFunc(least, func(a, b cortado.Entry[K, V]) int { return cmp.Compare(b.Worth, a.Worth) })
	slices.Sort(sample)
	return least, others, sample
}

// leastFirst is a heap of a fixed size, with the least valuable entry on top.
type leastFirst[K comparable, V any] []cortado.Entry[K, V]

func (h leastFirst[K, V]) Len() int           { return len(h) }
func (h leastFirst[K, V]) Less(i, j int) bool { return h[i].Worth < h[j].Worth }
func (h leastFirst[K, V]) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h leastFirst[K, V]) Push(any)           { panic("unused") }
func (h leastFirst[K, V]) Pop() any           { panic("unused") }
