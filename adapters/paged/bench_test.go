package paged_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/paged"
)

// Pages of 100 are read in turn, all through the snapshot.
func BenchmarkPage(b *testing.B) {
	for _, items := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprintf("items=%d", items), func(b *testing.B) {
			c := open(b, versions(items), paged.Options[int]{})
			ctx, req := b.Context(), ask(1, 100)
			first, err := c.Page(ctx, req)
			is(b, err, nil)
			req.Snapshot = first.Snapshot
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				req.Page = 1 + i%(items/req.Size-1) // the last page would end the snapshot
				if _, err := c.Page(ctx, req); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// Each size is read by the same number of users, spread over the whole cache, so
// that the processor's caches do not decide the result.
func BenchmarkHit(b *testing.B) {
	const readers = 1024
	for _, name := range []string{"adaptive", "lru", "ristretto"} {
		for _, snapshots := range []int{10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/snapshots=%d", name, snapshots), func(b *testing.B) {
				c := open(b, versions(2), paged.Options[int]{Backend: factories[int]()[name], IdleTTL: time.Hour})
				ctx := b.Context()
				var requests [readers]paged.Request
				for i := range snapshots {
					req := paged.Request{User: fmt.Sprintf("user-%08d", i), Page: 1, Size: 1}
					page, err := c.Page(ctx, req)
					is(b, err, nil)
					req.Snapshot = page.Snapshot
					requests[i*readers/snapshots] = req
				}
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					if _, err := c.Page(ctx, requests[i%readers]); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
