package main

import (
	"fmt"
	"regexp"
	"slices"
)

// try prints some of the measurements, for whoever is tuning the cache.
func try(traces string, only *regexp.Regexp) {
	for _, r := range slices.Concat(races(), callRaces()) {
		if !only.MatchString(r.id) {
			continue
		}
		r.runners = slices.DeleteFunc(r.runners, func(x runner) bool { return x.name != "cortado" && x.name != r.against })
		for _, h := range r.run(rounds, roundLength) {
			t := h.Timings[0]
			fmt.Printf("%-14s %4d goroutines: %.2f (%.2f-%.2f), target %.2f; %4.0f ns against %4.0f, %.1f allocations\n",
				r.id, h.Goroutines, t.Ratio, t.Low, t.High, r.target, t.Nanos, h.Timings[1].Nanos, t.Allocs)
		}
	}
	if only.MatchString("compile") {
		printEach(must(buildCosts()))
	}
	if only.MatchString("small") {
		printEach(smallFootprints())
	}
	if only.MatchString("heap") {
		printEach(heaps())
	}
	if only.MatchString("stalls") {
		printEach(stalls())
	}
	if only.MatchString("shares") {
		printEach(must(shares()))
	}
	if only.MatchString("traces") {
		printEach(must(hitRatios(traces, slices.Concat(publicTraces, recencyTraces))))
		printEach(must(weightedRatios(traces)))
		printEach(must(loadTimes(traces)))
	}
}

func printEach[T any](figures []T) {
	for _, f := range figures {
		fmt.Printf("%+v\n", f)
	}
}
