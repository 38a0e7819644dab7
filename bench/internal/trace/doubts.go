package trace

import (
	"regexp"
	"slices"
	"strconv"

	"github.com/cespare/xxhash/v2"
)

// doubts gathers the signs that the keys came from the wrong field.
type doubts struct {
	firstKeys    []string
	placeholders int64
	placeholder  string // the first
}

// hash returns the number that stands for a key of text.
func (d *doubts) hash(key []byte) uint64 {
	if len(d.firstKeys) < 200 {
		d.firstKeys = append(d.firstKeys, string(key[:min(len(key), 100)]))
	}
	switch string(key) {
	case "null", "NULL", "nil", "<nil>", "None", "undefined", "NaN", "N/A", "-", `\N`:
		if d.placeholders++; d.placeholder == "" {
			d.placeholder = string(key)
		}
	}
	return xxhash.Sum64(key)
}

var logLevel = regexp.MustCompile(`^(?i)(trace|debug|info|notice|warn(ing)?|error|fatal)$`)

func (l *reader) doubtKeys() {
	if l.placeholders > 0 {
		l.warn("%d lines have the key %s, which usually means that a line had no key. They count as one key; filter them out first.",
			l.placeholders, show(l.placeholder))
	}
	var clock timeParser
	for _, kind := range []struct {
		name string
		is   func(string) bool
	}{
		{"times", func(s string) bool { _, err := clock.parseDate([]byte(s)); return err == nil }},
		{"operations", func(s string) bool { _, known := parseOp([]byte(s), false); return known && len(s) > 1 }},
		{"log levels", logLevel.MatchString},
		{"HTTP status codes", func(s string) bool { return slices.Contains(commonStatuses, s) }},
	} {
		if mostly(l.firstKeys, kind.is) {
			l.warn("The keys look like %s, such as %s. Is this the right field?", kind.name, show(l.firstKeys[0]))
		}
	}
	if len(l.firstKeys) > 0 && l.onlyRuns() {
		l.warn("A key comes again only straight after itself, as a time does. Is this the right field?")
	}
}

// onlyRuns reports whether some of the first keys repeat, but never with another between.
func (l *Log) onlyRuns() bool {
	first := l.Keys[:min(len(l.Keys), 100_000)]
	runs := slices.Compact(slices.Clone(first))
	n := len(runs)
	slices.Sort(runs)
	return l.Ops == nil && n >= 10 && n < len(first)*9/10 && len(slices.Compact(runs)) == n
}

var commonStatuses = []string{"200", "201", "204", "206", "301", "302", "304", "400", "401", "403", "404", "499", "500", "502", "503"}

func (l *reader) doubtWeights() {
	first := l.Weights[:min(len(l.Weights), 1000)]
	switch {
	case slices.Max(l.Weights) < 1:
		l.warn("No line has a weight above 0. Is this the right field?")
	case slices.Contains(first, 200) && mostly(first, func(w int64) bool { return slices.Contains(commonStatuses, strconv.FormatInt(w, 10)) }):
		l.warn("The weights look like HTTP status codes. Is this the right field?")
	case len(first) > 10 && slices.Min(l.Weights) == slices.Max(l.Weights):
		l.warn("Every weight is %d. Is this the right field?", l.Weights[0])
	}
}
