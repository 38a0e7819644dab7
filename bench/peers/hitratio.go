package main

import (
	"context"
	"log"
	"os"
	"path/filepath"
	"slices"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/backends/ristretto"
	"github.com/cortado-cache/cortado/bench"
	"github.com/cortado-cache/cortado/bench/internal/optimum"
)

// A publicTrace is a file that the project measures with and does not ship.
type publicTrace struct {
	name, file, format string
	sizes              []int
}

var publicTraces = []publicTrace{
	{"oltp", "oltp.gz", "arc", []int{1000, 5000, 15_000}},
	{"p3", "p3.gz", "arc", []int{25_000, 100_000, 300_000}},
	{"web07", "web07.trace.xz", "u32", []int{300, 1200, 3000}},
	{"orm-busy", "orm-busy.trace.xz", "u32", []int{625, 2500, 10_000}},
	{"scarab", "scarab-recs.trace.xz", "u64", []int{25_000, 50_000, 100_000}},
	{"gli", "gli.trace.gz", "lirs", []int{250, 1000, 1500}},
	{"loop", "loop.trace.gz", "lirs", []int{256, 512, 768}},
	{"multi2", "multi2.trace.gz", "lirs", []int{600, 1800, 3000}},
}

// recencyTraces are those on which plain LRU does well.
var recencyTraces = []publicTrace{
	{"mooncake", "mooncake.txt.xz", "lirs", []int{6000, 18_000, 45_000, 90_000}},
	{"zigzag", "zigzag.txt.xz", "lirs", []int{250, 750}},
	{"backf", "backf.txt.xz", "lirs", []int{250, 750}},
}

// policies are cortado's default, then the peers, then cortado on ristretto.
func policies() []contender[uint64] {
	return []contender[uint64]{
		ours[uint64](), otterOn[uint64](inline), theinePlain[uint64](), bareRistretto[uint64](),
		twoQueue[uint64](), bareLRU[uint64](), sturdy[uint64](1),
		cortadoWith("cortado on ristretto", cortado.Options[uint64, uint64]{Backend: ristretto.New[uint64, uint64]}),
	}
}

// A point is the percentage of hits on one trace at one size.
type point struct {
	Trace   string
	Size    int
	Percent []float64 // one for each of policies
	Optimum float64
}

// Best returns the index of the best peer.
func (p point) Best() int {
	peers := p.Percent[1 : len(p.Percent)-1]
	return 1 + slices.Index(peers, slices.Max(peers))
}

// Lead returns how far cortado is ahead of the best peer.
func (p point) Lead() float64 { return p.Percent[0] - p.Percent[p.Best()] }

func (t publicTrace) read(dir, weight string) (bench.Trace, error) {
	log.Println("replaying", t.name)
	f, err := os.Open(filepath.Join(dir, t.file))
	if err != nil {
		return bench.Trace{}, err
	}
	defer f.Close()
	return bench.ReadTrace(t.file, f, bench.ReadOptions{Format: t.format, Weight: weight})
}

func hitRatios(dir string, traces []publicTrace) (points []point, err error) {
	for _, t := range traces {
		trace, err := t.read(dir, "")
		keys := trace.Keys
		if err != nil {
			return nil, err
		}
		oracle, err := optimum.New(context.Background(), keys, nil)
		if err != nil {
			return nil, err
		}
		for _, size := range t.sizes {
			best, err := oracle.Hits(context.Background(), int64(size))
			if err != nil {
				return nil, err
			}
			p := point{Trace: t.name, Size: size, Optimum: percent(best, keys)}
			for _, policy := range policies() {
				p.Percent = append(p.Percent, replay(policy.build(settings{capacity: size}), keys))
			}
			points = append(points, p)
		}
	}
	return points, nil
}

// replay gets each key and sets it on a miss, with every write drained before the next request.
func replay(c cache[uint64], keys []uint64) float64 {
	hits, _ := replayWeighted(c, keys, nil)
	return percent(hits, keys)
}

// replayWeighted returns the hits and their total weight. With nil weights, each is 1.
func replayWeighted(c cache[uint64], keys []uint64, weights []int64) (hits int, bytes int64) {
	defer c.close()
	for i, k := range keys {
		weight := int64(1)
		if weights != nil {
			weight = weights[i]
		}
		if c.present(k) {
			hits, bytes = hits+1, bytes+weight
		} else {
			c.set(k, uint64(weight))
			c.settle()
		}
	}
	return hits, bytes
}

func percent(hits int, keys []uint64) float64 { return 100 * float64(hits) / float64(len(keys)) }

func meanOf(points []point) point {
	mean := point{Trace: "mean", Percent: make([]float64, len(points[0].Percent))}
	for _, p := range points {
		mean.Optimum += p.Optimum / float64(len(points))
		for i, v := range p.Percent {
			mean.Percent[i] += v / float64(len(points))
		}
	}
	return mean
}
