package main

import (
	"fmt"
	"slices"
	"strings"
)

const correctedFile = ".ci/corrected"

// A correction names a test or a figure of one release that this tree need not match.
type correction struct{ release, name string }

type corrections []correction

// readCorrections reads paragraphs that each begin with a comment, which gives the
// reason. Each other line has a release, a space and a name.
func readCorrections(path string) (corrections, error) {
	lines, err := readLines(path)
	if err != nil {
		return nil, err
	}
	var all corrections
	explained := false
	for i, line := range lines {
		line = strings.TrimSpace(line)
		if line == "" || strings.HasPrefix(line, "#") {
			explained = line != ""
			continue
		}
		release, name, ok := strings.Cut(line, " ")
		if !ok || !explained {
			return nil, fmt.Errorf("%s:%d: want a release and a name, under a comment that gives the reason", path, i+1)
		}
		all = append(all, correction{release, name})
	}
	return all, nil
}

func (c corrections) has(release tree, name string) bool {
	return slices.Contains(c, correction{release.name, name})
}
