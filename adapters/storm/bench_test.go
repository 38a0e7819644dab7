package storm_test

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/storm"
)

// Each size is read through the same number of keys, spread over the whole cache,
// so that the processor's caches do not decide the result.
func BenchmarkHit(b *testing.B) {
	const used = 1024
	for _, f := range factories {
		for _, size := range []int{10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/entries=%d", f.name, size), func(b *testing.B) {
				c, err := storm.New(options{Backend: f.new, Capacity: int64(size)})
				if err != nil {
					b.Fatal(err)
				}
				defer c.Close()
				var keys [used]string
				for i := range size {
					key := fmt.Sprintf("key-%08d", i)
					keys[i*used/size] = key
					c.Put(key, entry{Value: i, ExpiresAt: time.Now().Add(time.Hour)})
				}
				ctx := b.Context()
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					if _, err := c.Get(ctx, keys[i%used]); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

// Ten callers want each key, and most of the keys must wait for a slot.
func BenchmarkColdCrowd(b *testing.B) {
	for _, callers := range []int{1000, 10_000} {
		b.Run(fmt.Sprintf("callers=%d", callers), func(b *testing.B) {
			for b.Loop() {
				c, err := storm.New(options{})
				if err != nil {
					b.Fatal(err)
				}
				var arrived, crowd sync.WaitGroup
				arrived.Add(callers)
				fetch := func(context.Context, string) (entry, error) {
					arrived.Wait()
					return entry{ExpiresAt: time.Now().Add(time.Hour)}, nil
				}
				for i := range callers {
					crowd.Go(func() {
						arrived.Done()
						if _, err := c.GetOrLoad(b.Context(), strconv.Itoa(i/10), fetch); err != nil {
							b.Error(err)
						}
					})
				}
				crowd.Wait()
				_ = c.Close()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*callers), "ns/caller")
		})
	}
}
