package main

import (
	"fmt"
	"log"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
)

// A comparison is a ratio from the Go benchmarks that live beside the other caches.
type comparison struct {
	Title string
	Ratio float64
}

// A pairing names the benchmark behind a comparison. With no baseline, the
// benchmark reports a ratio of its own.
type pairing struct {
	title                    string
	pkg, benchmark, baseline string
}

func pairings() []pairing {
	return []pairing{
		{"A fresh `refresh.Value`, against one clock read", "refresh", "FreshRead/Value", "FreshRead/clock"},
		{"Resource hit: 100,000 entries against 10,000", "adapters/resource", "Hit/entries=100000", "Hit/entries=10000"},
		{"Storm hit: 100,000 entries against 10,000", "adapters/storm", "Hit/lru/entries=100000", "Hit/lru/entries=10000"},
		{"Paged hit: 100,000 snapshots against 10,000", "adapters/paged", "Hit/adaptive/snapshots=100000", "Hit/adaptive/snapshots=10000"},
		{"A page: of 1,000,000 items against 10,000", "adapters/paged", "Page/items=1000000", "Page/items=10000"},
		{"Tiered local hit, against `cortado.Get` with a TTL", "adapters/tiered", "LocalHit", ""},
	}
}

// directPairings returns six for each store, in the order of the page's columns.
func directPairings() (all []pairing) {
	for _, store := range [][2]string{{"redis", "Redis"}, {"memcached", "memcached"}, {"cluster", "A Redis Cluster of 3"}, {"memcached3", "3 memcached servers"}} {
		for _, call := range []string{"get", "trusted", "bulk100"} {
			for _, ctx := range []string{"background", "cancellable"} {
				all = append(all, pairing{store[1], "adapters/external", "AgainstBareClient/" + store[0] + "/" + call + "/" + ctx, ""})
			}
		}
	}
	return all
}

// compareOthers takes the median ratio of several runs of each package's benchmarks.
func compareOthers(root string, pairings []pairing) (comparisons []comparison, err error) {
	const runs = 5
	outputs := map[string][]string{}
	for _, p := range pairings {
		for len(outputs[p.pkg]) < runs {
			log.Println("benchmarking", p.pkg)
			cmd := exec.Command("go", "test", "-run", "^$", "-bench", "^Benchmark(Hit|Page|FreshRead|LocalHit|AgainstBareClient)$", "-benchtime", "300ms", "./"+p.pkg)
			cmd.Dir = root
			out, err := cmd.CombinedOutput()
			if err != nil {
				return nil, fmt.Errorf("%w: %s", err, out)
			}
			outputs[p.pkg] = append(outputs[p.pkg], string(out))
		}
		var ratios []float64
		for _, out := range outputs[p.pkg] {
			ratio, err := p.ratio(out)
			if err != nil {
				return nil, err
			}
			ratios = append(ratios, ratio)
		}
		comparisons = append(comparisons, comparison{p.title, quantile(ratios, 0.5)})
	}
	return comparisons, nil
}

func (p pairing) ratio(output string) (float64, error) {
	if p.baseline == "" {
		return metric(output, p.benchmark, "ratio")
	}
	ours, err := metric(output, p.benchmark, "ns/op")
	if err != nil {
		return 0, err
	}
	baseline, err := metric(output, p.baseline, "ns/op")
	return ours / baseline, err
}

func metric(output, benchmark, unit string) (float64, error) {
	line := regexp.MustCompile(`(?m)^Benchmark` + regexp.QuoteMeta(benchmark) + `(?:-\d+)?\s.*?\s([\d.]+) ` + unit)
	match := line.FindStringSubmatch(output)
	if match == nil {
		return 0, fmt.Errorf("no %s for %s; are redis-server and memcached installed?\n%s", unit, benchmark, strings.TrimSpace(output))
	}
	return strconv.ParseFloat(match[1], 64)
}
