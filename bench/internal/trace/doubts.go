package trace

import (
	"slices"
	"strconv"
	"strings"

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
		d.placeholders++
		if d.placeholder == "" {
			d.placeholder = string(key)
		}
	}
	return xxhash.Sum64(key)
}

func (l *reader) doubtKeys() {
	if l.placeholders > 0 {
		l.warn("%d lines have the key %s, which usually means that a line had no key. They count as one key; filter them out first.",
			l.placeholders, show(l.placeholder))
	}
	var clock timeParser
	isTime := func(key string) bool { _, err := clock.parseDate([]byte(key)); return err == nil }
	distinct := len(slices.Compact(slices.Clone(l.firstKeys)))
	rises := slices.IsSorted(l.firstKeys) && distinct >= 10 && distinct < len(l.firstKeys)*9/10 // as a count of seconds does
	isOp := func(key string) bool { _, known := parseOp([]byte(key), false); return known && len(key) > 1 }
	switch {
	case rises || mostly(l.firstKeys, isTime):
		l.warn("The keys look like times, such as %s. Is this the right field?", show(l.firstKeys[0]))
	case mostly(l.firstKeys, isOp) || mostly(l.firstKeys, isCommonStatus):
		l.warn("The keys look like operations or their results, such as %s. Is this the right field?", show(l.firstKeys[0]))
	}
}

var commonStatuses = strings.Fields("200 201 204 206 301 302 304 307 308 400 401 403 404 410 429 499 500 502 503 504")

func isCommonStatus[T string | []byte](text T) bool {
	return slices.Contains(commonStatuses, string(text))
}

func (l *reader) doubtWeights() {
	first := l.Weights[:min(len(l.Weights), 1000)]
	switch {
	case slices.Max(l.Weights) < 1:
		l.warn("No line has a weight above 0. Is this the right field?")
	case slices.Contains(first, 200) && mostly(first, func(w int64) bool { return isCommonStatus(strconv.FormatInt(w, 10)) }):
		l.warn("The weights look like HTTP status codes. Is this the right field?")
	case len(first) > 10 && slices.Min(l.Weights) == slices.Max(l.Weights):
		l.warn("Every weight is %d. Is this the right field?", l.Weights[0])
	}
}
