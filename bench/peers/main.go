// Peers measures cortado beside other Go caches, and writes docs/performance.md
// with its charts. Run it with "make performance".
//
// It is a module of its own, so that cortado's users do not inherit the rivals.
package main

import (
	"encoding/json"
	"flag"
	"log"
	"os"
	"regexp"
	"time"
)

const (
	rounds      = 15
	roundLength = 150 * time.Millisecond
	scaleRounds = 5 // collecting a large heap between rounds is slow
)

var scales = []int{100_000, 1_000_000, 10_000_000}

// results are everything that the page shows.
type results struct {
	Machine    string
	Heats      []heat
	HotKey     []heat
	Footprints []footprint // at a million entries
	Heaps      []heap
	Stalls     []stall
	Shares     []share
	Scales     []scale
	Policies   []string
	Points     []point
	Others     []comparison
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
	saved := flag.String("results", "", "JSON `file` to keep the figures in; if it exists, nothing is measured")
	only := flag.String("only", "", "print the measurements whose names match this `regexp`, beside otter's alone, and write nothing")
	flag.Parse()
	log.SetFlags(log.Ltime)
	if *only != "" {
		try(*traces, regexp.MustCompile(*only))
		return
	}
	if err := run(*traces, *root, *saved); err != nil {
		log.Fatal(err)
	}
}

func run(traces, root, saved string) error {
	var r results
	if data, err := os.ReadFile(saved); err == nil {
		if err := json.Unmarshal(data, &r); err != nil {
			return err
		}
		return r.write(root)
	}
	if err := r.measure(traces, root); err != nil {
		return err
	}
	if saved != "" {
		if err := os.WriteFile(saved, must(json.Marshal(r)), 0o644); err != nil {
			return err
		}
	}
	return r.write(root)
}

func (r *results) measure(traces, root string) (err error) {
	r.Machine = machine()
	// The traces come first, since a missing one is the likeliest failure.
	if r.Points, err = hitRatios(traces); err != nil {
		return err
	}
	for _, p := range policies() {
		r.Policies = append(r.Policies, p.name)
	}
	if r.Others, err = compareOthers(root); err != nil {
		return err
	}
	for _, race := range races() {
		r.Heats = append(r.Heats, race.run(rounds, roundLength)...)
	}
	r.HotKey = hotKeyRace().run(scaleRounds, roundLength)
	r.Footprints = footprints(1_000_000, ttl, field[uint64]())
	r.Heaps, r.Stalls = heaps(), stalls()
	if r.Shares, err = shares(); err != nil {
		return err
	}
	for _, entries := range scales {
		hit, miss := scaleRaces(entries)
		r.Scales = append(r.Scales, scale{
			Entries:    entries,
			Hit:        hit.run(scaleRounds, roundLength)[0],
			Miss:       miss.run(scaleRounds, roundLength)[0],
			Footprints: footprints(entries, ttl, rivals[uint64]()),
		})
	}
	return nil
}
