// Peers measures cortado beside other Go caches, and writes docs/performance.md
// with its charts. Run it with "make performance".
//
// It is a module of its own, so that cortado's users do not inherit the rivals.
package main

import (
	"cmp"
	"encoding/json"
	"flag"
	"log"
	"os"
	"regexp"
	"time"
)

const (
	rounds      = 9
	roundLength = 150 * time.Millisecond
	scaleRounds = 5 // collecting a large heap between rounds is slow
)

var scales = []int{100_000, 1_000_000, 10_000_000}

// results are everything that the page shows.
type results struct {
	Machine    string
	Heats      []heat
	Calls      []heat
	HandOff    []heat
	HotKey     []heat
	Builds     []buildCost
	Small      []footprint // of a cache of three values
	Footprints []footprint // at a million entries
	Heaps      []heap
	Stalls     []stall
	Shares     []share
	Scales     []scale
	Policies   []string
	Points     []point
	Recency    []point
	Weighted   []weightedPoint
	LoadTimes  []loadTime
	Others     []comparison
	Direct     []comparison
}

// A scale is cortado and otter at one number of entries.
type scale struct {
	Entries    int
	Hit, Miss  heat
	Footprints []footprint
}

func main() {
	traces := flag.String("traces", "", "`folder` of the public traces")
	root := flag.String("root", "../..", "`folder` of the cortado checkout")
	saved := flag.String("results", "", "JSON `file` to keep the figures in; those that it has are not measured again")
	untimed := flag.Bool("untimed", false, "measure only what a busy machine does not affect, into the -results file")
	only := flag.String("only", "", "print the measurements whose names match this `regexp`, beside otter's alone, and write nothing")
	flag.Parse()
	log.SetFlags(log.Ltime)
	if *only != "" {
		try(*traces, regexp.MustCompile(*only))
		return
	}
	if err := run(*traces, *root, *saved, *untimed); err != nil {
		log.Fatal(err)
	}
}

func run(traces, root, saved string, untimed bool) error {
	var r results
	if data, err := os.ReadFile(saved); err == nil {
		if err := json.Unmarshal(data, &r); err != nil {
			return err
		}
	}
	r.Machine, r.Policies = cmp.Or(r.Machine, machine()), nil
	for _, p := range policies() {
		r.Policies = append(r.Policies, p.name)
	}
	// The traces come first, since a missing one is the likeliest failure.
	steps := []func() error{
		fill(&r.Points, func() ([]point, error) { return hitRatios(traces, publicTraces) }),
		fill(&r.Recency, func() ([]point, error) { return hitRatios(traces, recencyTraces) }),
		fill(&r.Weighted, func() ([]weightedPoint, error) { return weightedRatios(traces) }),
		fill(&r.LoadTimes, func() ([]loadTime, error) { return loadTimes(traces) }),
		fill(&r.Footprints, func() ([]footprint, error) { return footprints(1_000_000, ttl, field[uint64]()), nil }),
		fill(&r.Heaps, func() ([]heap, error) { return heaps(), nil }),
		fill(&r.Small, func() ([]footprint, error) { return smallFootprints(), nil }),
	}
	if !untimed {
		steps = append(steps,
			fill(&r.Heats, func() ([]heat, error) { return allHeats(races()), nil }),
			fill(&r.Calls, func() ([]heat, error) { return allHeats(callRaces()), nil }),
			fill(&r.HandOff, func() ([]heat, error) { return handOffRace().run(scaleRounds, roundLength), nil }),
			fill(&r.Builds, buildCosts),
			fill(&r.HotKey, func() ([]heat, error) { return hotKeyRace().run(scaleRounds, roundLength), nil }),
			fill(&r.Stalls, func() ([]stall, error) { return stalls(), nil }),
			fill(&r.Shares, shares),
			fill(&r.Scales, func() ([]scale, error) { return allScales(), nil }),
			fill(&r.Others, func() ([]comparison, error) { return compareOthers(root, pairings()) }),
			fill(&r.Direct, func() ([]comparison, error) { return compareOthers(root, directPairings()) }),
			func() error { return r.write(root) },
		)
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
		if saved == "" {
			continue
		}
		if err := os.WriteFile(saved, must(json.Marshal(r)), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// fill returns the step that measures some figures, unless they are there already.
func fill[T any](figures *[]T, measure func() ([]T, error)) func() error {
	return func() (err error) {
		if len(*figures) == 0 {
			*figures, err = measure()
		}
		return err
	}
}

func allHeats(races []race) (heats []heat) {
	for _, race := range races {
		heats = append(heats, race.run(rounds, roundLength)...)
	}
	return heats
}

func allScales() (all []scale) {
	for _, entries := range scales {
		hit, miss := scaleRaces(entries)
		all = append(all, scale{
			Entries:    entries,
			Hit:        hit.run(scaleRounds, roundLength)[0],
			Miss:       miss.run(scaleRounds, roundLength)[0],
			Footprints: footprints(entries, ttl, rivals[uint64]()),
		})
	}
	return all
}
