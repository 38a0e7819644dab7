package bench_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/bench"
)

// Replay a log through a backend. Your own goes where lru.New is.
func Example() {
	const accessLog = "time,url\n1,/a\n2,/b\n3,/c\n4,/a\n5,/b\n6,/c\n7,/a\n8,/b\n"
	trace, err := bench.ReadTrace("access log", strings.NewReader(accessLog), bench.ReadOptions{Key: "url"})
	if err != nil {
		log.Fatal(err)
	}
	report, err := bench.Run(context.Background(), bench.Options{
		Backends: []bench.Backend{{Name: "mine", New: lru.New[uint64, uint64]}},
		Measures: []bench.Measure{bench.Hits},
		Traces:   []bench.Trace{trace},
		Sizes:    []int64{2, 3},
	})
	if err != nil {
		log.Fatal(err)
	}
	hits := report.Hits[0]
	fmt.Println(hits.About)
	for i, size := range hits.Sizes {
		fmt.Printf("size %d: %v%% of a possible %v%%\n", size, hits.Backends[0].Percent[i], hits.Optimum[i])
	}
	fmt.Println(hits.Verdict.Text[0])
	// Output:
	// Read as: columns split at commas; key in column 2; time in column 1, in seconds; line 1 ("time,url") skipped as a heading.
	// size 2: 0% of a possible 50%
	// size 3: 62.5% of a possible 62.5%
	// 62.5% of requests hit with these Options. The origin gets 0.429 loads a second, and 1 in the busiest 1s.
}
