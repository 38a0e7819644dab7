package bench

import (
	"context"
	"errors"
	"runtime"

	"github.com/cortado-cache/cortado"
)

// MemoryResult is the live heap of a full cache of uint64 keys and values, with no
// TTL. Three times its capacity has passed through it, so whatever the backend
// remembers of evicted keys is counted.
type MemoryResult struct {
	Backend       string  `json:"backend"`
	Entries       int     `json:"entries"`
	BytesPerEntry float64 `json:"bytes_per_entry"`
}

const memoryCapacity = 100_000

func (r *run) memory(ctx context.Context) error {
	for _, b := range r.Backends {
		r.Progress("memory: " + b.Name)
		before := liveHeap()
		err := b.use(cortado.Options[uint64, uint64]{Capacity: memoryCapacity}, nil, func(c *cache) error {
			if err := fill(ctx, c, 3*memoryCapacity); err != nil {
				return err
			}
			grown, entries := liveHeap()-before, c.Len()
			if entries == 0 {
				return errors.New("it stored nothing")
			}
			r.report.Memory = append(r.report.Memory, MemoryResult{b.Name, entries, max(grown, 0) / float64(entries)})
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // a sync.Pool lets go only on the second
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
