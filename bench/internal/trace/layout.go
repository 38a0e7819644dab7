package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// layout is how a table is arranged, as told from its first rows.
type layout struct {
	delimiter byte
	rows      []row // the sample
	width     int   // the commonest number of cells
	header    row   // has no cells if there is none
	first     int   // index in rows of the first request
}

var delimiterNames = map[byte]string{'\t': "tabs", ';': "semicolons", ',': "commas", '|': "bars", spaces: "spaces"}

func newLayout(sample []line, delimiter byte, opts Options) layout {
	t := layout{delimiter: delimiter, rows: sampleRows(sample, delimiter)}
	counts := map[int]int{}
	for _, r := range body(t.rows) {
		if counts[len(r.cells)]++; counts[len(r.cells)] > counts[t.width] {
			t.width = len(r.cells)
		}
	}
	t.findHeader(opts)
	return t
}

// count returns how many rows past the headings pass.
func (t layout) count(passes func(row) bool) (n int) {
	for _, r := range body(t.rows) {
		if passes(r) {
			n++
		}
	}
	return n
}

// splits reports whether the delimiter makes columns of most rows.
func (t layout) splits() bool {
	if t.delimiter == '\t' && !slices.ContainsFunc(t.rows, func(r row) bool { return r.filled() > 1 }) {
		return false // only padding
	}
	return t.count(func(r row) bool { return len(r.cells) > 1 })*2 > len(body(t.rows))
}

// Excel reads and writes the delimiter on a first line of its own.
var sepLine = regexp.MustCompile(`^"?(?i:sep)=([\t -~])"?[\t ,;|]*$`)

// findLayout settles the delimiter, and uses up a sep= line.
func findLayout(ls *lines, opts Options) (layout, error) {
	sample := ls.sample()
	if m := sepLine.FindSubmatch(bytes.TrimLeftFunc(sample[0].text, isPadding)); m != nil {
		ls.next()
		return newLayout(sample[1:], m[1][0], opts), nil
	}
	candidates := []byte("\t;,|")
	if opts.Format == "tsv" {
		candidates = candidates[:1]
	}
	var best []layout
	bestScore := 0
	for _, delimiter := range candidates {
		t := newLayout(sample, delimiter, opts)
		if !t.splits() {
			continue
		}
		// Even rows count most. Then a header: decimal commas split rows evenly too.
		score := 2 * t.count(func(r row) bool { return len(r.cells) == t.width })
		if t.header.cells != nil {
			score++
		}
		if score > bestScore {
			best, bestScore = nil, score
		}
		if score == bestScore {
			best = append(best, t)
		}
	}
	whole := newLayout(sample, oneColumn, opts)
	switch {
	case whole.header.cells != nil && whole.header.column(keyName(opts)) >= 0 && (best == nil || best[0].header.cells == nil):
		return whole, nil
	case len(best) == 1, len(best) > 1 && best[0].delimiter == '\t': // a tab is rarely data
		return best[0], nil
	case len(best) > 1:
		return layout{}, option.Errorf("line %d: both %s and %s split the rows evenly; add a first line such as sep=%c, "+
			"or give %s lines if each whole line is a key", best[0].rows[best[0].first].number,
			delimiterNames[best[0].delimiter], delimiterNames[best[1].delimiter], best[0].delimiter, optFormat)
	}
	if t := newLayout(sample, spaces, opts); opts.Format == "" && t.splits() {
		return t, nil
	}
	return whole, nil
}

// keyName returns the header cell to look for, which is empty if Key is a number.
func keyName(opts Options) string {
	if _, err := strconv.Atoi(opts.Key); err == nil {
		return ""
	}
	return cmp.Or(opts.Key, "key")
}

// column returns the index of the first cell that spells name, in any case, or -1.
func (r row) column(name string) int {
	want := trim([]byte(name))
	return slices.IndexFunc(r.cells, func(c []byte) bool { return len(c) > 0 && bytes.EqualFold(c, want) })
}

func (t layout) named(name string) int { return t.header.column(name) }

func (t layout) name(at int) string {
	if at < len(t.header.cells) {
		return string(t.header.cells[at])
	}
	return ""
}

func (t layout) label(at int) string { return fmt.Sprintf("column %d", at+1) }

func (t layout) pick(opt option.Name, value string) (int, error) {
	if n, err := strconv.Atoi(value); err == nil {
		if n > max(t.width, len(t.header.cells)) {
			return 0, option.Errorf("%s is %d, but %s", opt, n, t.describe())
		}
		return n - 1, nil
	}
	at := t.header.column(value)
	if at < 0 {
		return 0, option.Errorf("%s names no column: there is no %s in a header, and %s", opt, show(value), t.describe())
	}
	if again := (row{cells: t.header.cells[at+1:]}).column(value); again >= 0 {
		return 0, option.Errorf("line %d: columns %d and %d are both named %s; give %s a number",
			t.header.number, at+1, at+again+2, show(value), opt)
	}
	return at, nil
}

// keyColumn needs no option when the header says "key" or only one column holds anything.
func (t layout) keyColumn(opts Options) (int, error) {
	if name := cmp.Or(opts.Key, firstNamed(t, keyNames)); name != "" {
		return t.pick(optKey, name)
	}
	at := t.rows[t.first].used() - 1
	if !slices.ContainsFunc(t.rows[t.first:], func(r row) bool { return r.filled() > 1 || r.used()-1 != at }) {
		return at, nil
	}
	if r := t.rows[t.first]; isARC(line{text: bytes.Join(r.cells, []byte(" "))}) && t.header.cells == nil {
		return 0, option.Errorf("%s; give %s with the key's column, or %s arc if this is an ARC trace",
			t.describe(), optKey, optFormat)
	}
	return 0, option.Errorf("%s; give %s with the key's column, by name or number, or %s lines if each whole line is a key",
		t.describe(), optKey, optFormat)
}

// describe lists the columns, by the header or else the first request.
func (t layout) describe() string {
	r := t.header
	if r.cells == nil {
		r = t.rows[t.first]
	}
	const most = 20
	var cells []string
	for i, c := range r.cells[:min(len(r.cells), most)] {
		cells = append(cells, fmt.Sprintf("%d %s", i+1, show(c)))
	}
	if len(r.cells) > most {
		cells = append(cells, "...")
	}
	return fmt.Sprintf("line %d has %s: %s", r.number, countColumns(len(r.cells)), strings.Join(cells, ", "))
}

func countColumns(n int) string {
	if n == 1 {
		return "1 column"
	}
	return fmt.Sprintf("%d columns", n)
}
