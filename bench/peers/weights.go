package main

import (
	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/backends/lru"
)

var weightedTraces = []publicTrace{
	{"nasa", "nasa.csv.xz", "csv", []int{1e6, 4e6, 16e6}},
	{"cdn", "cdn.csv.xz", "csv", []int{3e6, 14e6, 55e6}},
	{"cloudphysics", "cloudphysics.csv.xz", "csv", []int{20e6, 100e6, 400e6}},
}

func weightedPolicies() []contender[uint64] {
	return []contender[uint64]{
		ours[uint64](), otterOn[uint64](inline), theinePlain[uint64](), bareRistretto[uint64](),
		cortadoWith("cortado on lru", cortado.Options[uint64, uint64]{Backend: lru.New[uint64, uint64]}),
	}
}

// A weightedPoint is one trace at one size, with a share for each of weightedPolicies.
type weightedPoint struct {
	Trace  string
	Size   int
	Shares []served
}

// served is the percentages of the requests, and of the bytes, that hit.
type served struct{ Hits, Bytes float64 }

func weightedRatios(dir string) (points []weightedPoint, err error) {
	const runs = 3 // the traces are short, and the peers hash with random seeds
	for _, t := range weightedTraces {
		trace, err := t.read(dir, "weight")
		if err != nil {
			return nil, err
		}
		var total int64
		for _, weight := range trace.Weights {
			total += weight
		}
		for _, size := range t.sizes {
			p := weightedPoint{Trace: t.name, Size: size}
			s := settings{capacity: size, entries: max(1, int(int64(size)*int64(len(trace.Keys))/total))}
			for _, policy := range weightedPolicies() {
				var sum served
				for range runs {
					hits, bytes := replayWeighted(policy.build(s), trace.Keys, trace.Weights)
					sum.Hits += percent(hits, trace.Keys) / runs
					sum.Bytes += 100 * float64(bytes) / float64(total) / runs
				}
				p.Shares = append(p.Shares, sum)
			}
			points = append(points, p)
		}
	}
	return points, nil
}

func weightedMean(points []weightedPoint) weightedPoint {
	mean := weightedPoint{Trace: "mean", Shares: make([]served, len(points[0].Shares))}
	for _, p := range points {
		for i, s := range p.Shares {
			mean.Shares[i].Hits += s.Hits / float64(len(points))
			mean.Shares[i].Bytes += s.Bytes / float64(len(points))
		}
	}
	return mean
}
