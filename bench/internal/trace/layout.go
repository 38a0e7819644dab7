package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// layout is how a table is arranged, as told from its first rows.
type layout struct {
	delimiter byte
	sepLine   bool  // the first line names the delimiter, and is not among the rows
	rows      []row // the sample
	width     int   // the commonest number of cells
	header    row   // has no cells if there is none
	first     int   // index in rows of the first request
}

var delimiterNames = map[byte]string{'\t': "tabs", ';': "semicolons", ',': "commas", '|': "bars", spaces: "spaces"}

var commentMark = regexp.MustCompile(`^(?i)# ?((fields|columns):?)?$`)

func newLayout(sample []line, delimiter byte, opts Options) layout {
	t := layout{delimiter: delimiter, rows: sampleRows(sample, delimiter)}
	counts := map[int]int{}
	for _, r := range body(t.rows) {
		counts[len(r.cells)]++
		if counts[len(r.cells)] > counts[t.width] {
			t.width = len(r.cells)
		}
	}
	t.findHeader(opts)
	if h := t.header.cells; len(h) == t.width+1 && commentMark.Match(h[0]) {
		t.header.cells = h[1:] // the first cell only marks the line as a comment
	}
	return t
}

// splits reports whether the delimiter makes columns of most rows.
func (t layout) splits() bool {
	if t.delimiter == '\t' && !slices.ContainsFunc(t.rows, func(r row) bool { return r.filled() > 1 }) {
		return false // only padding
	}
	return count(body(t.rows), func(r row) bool { return len(r.cells) > 1 })*2 > len(body(t.rows))
}

// score counts even rows most. Then a header: decimal commas split rows evenly too.
func (t layout) score() int {
	return 2*count(body(t.rows), func(r row) bool { return len(r.cells) == t.width }) + min(1, len(t.header.cells))
}

// Excel reads and writes the delimiter on a first line of its own.
var sepLine = regexp.MustCompile(`^"?(?i:sep)=([\t -~])"?[\t ,;|]*$`)

// findLayout settles the delimiter.
func findLayout(sample []line, opts Options) (layout, error) {
	if m := sepLine.FindSubmatch(bytes.TrimLeftFunc(cell(sample, 0).text, isPadding)); m != nil {
		t := newLayout(sample[1:], m[1][0], opts)
		t.sepLine = true
		return t, nil
	}
	candidates := []byte("\t;,|")
	if opts.Format == "tsv" {
		candidates = candidates[:1]
	}
	var best []layout
	for _, delimiter := range candidates {
		switch t := newLayout(sample, delimiter, opts); {
		case !t.splits():
		case best == nil || t.score() > best[0].score():
			best = []layout{t}
		case t.score() == best[0].score():
			best = append(best, t)
		}
	}
	whole := newLayout(sample, oneColumn, opts)
	switch {
	case whole.header.namesKey(opts) && (best == nil || best[0].header.cells == nil):
		return whole, nil
	case len(best) == 1, len(best) > 1 && best[0].delimiter == '\t': // a tab is rarely data
		return best[0], nil
	case len(best) > 1:
		return layout{}, suggestPattern(option.Errorf("line %d: both %s and %s split the rows evenly; add a first line such as sep=%c, "+
			"or give %s lines if each whole line is a key", best[0].rows[best[0].first].number,
			delimiterNames[best[0].delimiter], delimiterNames[best[1].delimiter], best[0].delimiter, optFormat))
	}
	if t := newLayout(sample, spaces, opts); opts.Format == "" && t.splits() {
		return t, nil
	}
	return whole, nil
}

// namesColumn reports whether the lines are a table, and the key is one of its columns.
func namesColumn(sample []line, opts Options) bool {
	t, err := findLayout(sample, opts)
	return err == nil && (t.header.namesKey(opts) || keyName(opts) == "" && (t.header.cells != nil || t.delimiter == '\t'))
}

// keyName returns the first field of Key, which is empty if it is a number.
func keyName(opts Options) string {
	first, _, _ := strings.Cut(cmp.Or(opts.Key, "key"), ",")
	if _, err := strconv.Atoi(first); err == nil {
		return ""
	}
	return strings.TrimSpace(first)
}

// namesKey reports whether a cell spells the key's name, in any case.
func (r row) namesKey(opts Options) bool {
	return slices.ContainsFunc(r.cells, func(c []byte) bool {
		return len(c) > 0 && (strings.EqualFold(string(c), keyName(opts)) || keyName(opts) != "" && strings.EqualFold(string(c), opts.Key))
	})
}

// source needs a row that is a request.
func (t layout) source() *source {
	s := &source{notes: []string{"one key a line"}, width: max(t.width, len(t.header.cells)), isTable: true}
	if t.delimiter != oneColumn {
		s.notes[0] = "columns split at " + cmp.Or(delimiterNames[t.delimiter], show([]byte{t.delimiter}))
	}
	for _, name := range t.header.cells {
		s.names = append(s.names, string(name))
	}
	rows := t.rows[t.first:]
	for _, r := range rows {
		s.sample = append(s.sample, r.cells)
	}
	if last := rows[0].used(); !slices.ContainsFunc(rows, func(r row) bool { return r.filled() > 1 || r.used() != last }) {
		s.own.Key = strconv.Itoa(last) // only one column holds anything
	}
	shown := t.header
	if shown.cells == nil {
		shown = rows[0]
	}
	s.about = fmt.Sprintf("line %d has %s: %s", shown.number, english.Plural(len(shown.cells), "column", ""),
		list(shown.cells, 20, func(i int, c []byte) string { return fmt.Sprintf("%d %s", i+1, show(c)) }))
	return s
}
