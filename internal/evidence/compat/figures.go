package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
)

const workloadsDir = "internal/evidence/compat/workloads"

// figures are what one run of the workloads cost, by name. A name that is missing is 0.
type figures map[string]float64

// An estimate is the mean of one figure over several runs, and that mean's standard error.
// The runs have the same seeds. They differ in their hashes, and in how goroutines were scheduled.
type estimate struct{ mean, noise float64 }

func estimateOf(runs []figures, name string) estimate {
	var mean, squares float64
	n := float64(len(runs))
	for _, run := range runs {
		mean += run[name] / n
	}
	for _, run := range runs {
		squares += (run[name] - mean) * (run[name] - mean)
	}
	return estimate{mean, math.Sqrt(squares / (n - 1) / n)}
}

func (e estimate) String() string { return fmt.Sprintf("%.0f ± %.0f", e.mean, e.noise) }

// exceeds reports whether e is above base by more than the noise. A few runs do not show
// all of that, so there is also a margin: a share, and a few events for small counts.
func (e estimate) exceeds(base estimate) bool {
	const share, events = 0.03, 20
	return e.mean > base.mean*(1+share)+events+2*math.Hypot(e.noise, base.noise)
}

// worse reports whether a figure, named workload/phase/what, has got worse.
func worse(name string, now, then []figures) bool {
	is, was := estimateOf(now, name), estimateOf(then, name)
	phase, what := path.Split(name)
	switch {
	case path.Base(phase) == "books" && was.mean == 0: // these count what must never happen
		return is.mean > 0
	case what == "refusals" || what == "failed calls":
		return is.exceeds(was)
	}
	// A call that is refused costs no load and no wait. To serve it instead is not worse.
	servesMore := estimateOf(then, phase+"failed calls").exceeds(estimateOf(now, phase+"failed calls"))
	return is.exceeds(was) && !servesMore
}

// A player is the workloads, built against one tree.
type player struct {
	binary string
	runs   []figures
}

// build compiles the workloads in dir.
func (c *check) build(dir, name string) (*player, error) {
	p := &player{binary: filepath.Join(c.scratch, name+".exe")}
	_, err := output(dir, "go", "test", "-c", "-vet=off", "-o", p.binary)
	return p, err
}

// playUpTo runs the workloads until there are n runs.
func (p *player) playUpTo(n int) error {
	seeds, file := 4, p.binary+".json"
	if *quick {
		seeds = 1
	}
	for len(p.runs) < n {
		if _, err := output(".", p.binary, "-test.timeout=10m", "-out", file, "-seeds", strconv.Itoa(seeds)); err != nil {
			return err
		}
		data, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		var run figures
		if err := json.Unmarshal(data, &run); err != nil {
			return err
		}
		p.runs = append(p.runs, run)
	}
	return nil
}

// compareWorkloads plays the workloads at this tree and at each release.
func (c *check) compareWorkloads() error {
	source, err := os.ReadFile(filepath.Join(c.here.dir, workloadsDir, "workloads_test.go"))
	if err != nil {
		return err
	}
	now, err := c.build(filepath.Join(c.here.dir, workloadsDir), "here")
	if err != nil {
		return err
	}
	for _, release := range c.releases {
		dir := filepath.Join(release.dir, "internal", "workloads")
		if err := writeFile(filepath.Join(dir, "workloads_test.go"), source); err != nil {
			return err
		}
		then, err := c.build(dir, release.name)
		if err != nil {
			return fmt.Errorf("the workloads on %s: %w", release.name, err)
		}
		if err := cmp.Or(os.RemoveAll(dir), c.compare(release, now, then)); err != nil {
			return err
		}
	}
	return nil
}

// compare judges each figure. The quick form makes few runs, unless something looks worse.
func (c *check) compare(release tree, now, then *player) error {
	const few, enough = 2, 6
	failing := func(name string) bool { return worse(name, now.runs, then.runs) && !c.corrected.has(release, name) }
	var names []string
	for _, runs := range []int{few, enough} {
		if err := cmp.Or(now.playUpTo(runs), then.playUpTo(runs)); err != nil {
			return err
		}
		all := figures{}
		for _, run := range slices.Concat(now.runs, then.runs) {
			maps.Copy(all, run)
		}
		names = slices.Sorted(maps.Keys(all))
		if *quick && !slices.ContainsFunc(names, failing) {
			break
		}
	}

	before := len(c.failures)
	for _, name := range names {
		line := fmt.Sprintf("%s %s: was %v, is %v", release.name, name, estimateOf(then.runs, name), estimateOf(now.runs, name))
		switch {
		case failing(name):
			c.fail("%s", line)
		case c.corrected.has(release, name):
			fmt.Println(line, "(corrected)")
		case *verbose:
			fmt.Println(line)
		}
	}
	fmt.Printf("%s workloads: %d figures, %d worse\n", release.name, len(names), len(c.failures)-before)
	return nil
}
