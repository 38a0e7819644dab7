package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// table reads the requests of one layout.
type table struct {
	layout
	log         *Log
	key, weight int // columns; weight is -1 if there is none
	least, most int // cells in a row, not counting empty ones at its end
	zeros       int // weights of 0
	repeats     int // of the header
}

// readTable reads delimited text, of which one key a line is the narrowest case.
func (l *Log) readTable(ls *lines, opts Options) error {
	t, err := l.newTable(ls, opts)
	if err != nil {
		return err
	}
	rs := rows{lines: ls, delimiter: t.delimiter}
	var last line // the first cell of the last row
	blanks := 0
	for r, ok := rs.next(); ok; r, ok = rs.next() {
		if r.filled() == 0 {
			if blanks++; blanks > maxBlanks {
				return fmt.Errorf("line %d: more than the limit of %d blank lines in a row", r.number, maxBlanks)
			}
			continue
		}
		last, blanks = line{r.number, append(last.text[:0], r.cells[0]...)}, 0
		if err := t.add(r); err != nil {
			return err
		}
	}
	switch {
	case rs.err != nil && t.delimiter == oneColumn:
		return option.Errorf("%v; give %s lines if quotes are part of the keys", rs.err, optFormat)
	case rs.err != nil:
		return rs.err
	case footer.Match(last.text), t.most > 1 && total.Match(last.text):
		return fmt.Errorf("line %d: %s starts a footer, not a request; remove the line", last.number, show(last.text))
	}
	if t.repeats > 0 {
		l.note("repeats of the header skipped: %d", t.repeats)
	}
	if t.zeros > 0 {
		l.note("weights of 0 counted as 1: %d", t.zeros)
	}
	return nil
}

func (l *Log) newTable(ls *lines, opts Options) (*table, error) {
	found, err := findLayout(ls, opts)
	if err != nil {
		return nil, err
	}
	t := &table{layout: found, log: l, weight: -1, least: found.width, most: found.width}
	if t.first == len(t.rows) {
		// Say why, if it is that no row parses.
		rs := rows{lines: ls, delimiter: t.delimiter}
		for _, ok := rs.next(); ok && len(ls.ahead) > 0; {
			_, ok = rs.next()
		}
		if rs.err != nil {
			return nil, option.Errorf("%v; give %s lines if quotes are part of the keys", rs.err, optFormat)
		}
		return nil, errEmpty
	}
	if t.key, err = t.keyColumn(opts); err != nil {
		return nil, err
	}
	if opts.Weight != "" {
		if t.weight, err = t.pick(optWeight, opts.Weight); err != nil {
			return nil, err
		}
		if t.weight == t.key {
			return nil, option.Errorf("%s and %s are both column %d", optKey, optWeight, t.key+1)
		}
	}
	if t.header.cells != nil {
		t.least, t.most = t.header.used(), len(t.header.cells)
	}
	t.least = max(t.least, t.key+1, t.weight+1)
	t.most = max(t.most, t.least)

	if t.delimiter == oneColumn {
		l.note("one key a line")
	} else {
		l.note("columns split at %s", cmp.Or(delimiterNames[t.delimiter], show([]byte{t.delimiter})))
		l.note("key in column %d", t.key+1)
	}
	if t.weight >= 0 {
		l.note("weight in column %d", t.weight+1)
	}
	// The sample leaves out rows that do not parse. Only those above a heading may be skipped.
	if t.first > 0 {
		l.skipPreamble(ls, t.rows[t.first-1].end+1)
	} else if first := t.rows[0]; t.key < len(first.cells) {
		l.note("no header, first key %s", show(first.cells[t.key]))
	}
	return t, nil
}

var (
	// What spreadsheets, SQL clients and Markdown put below a table.
	total  = regexp.MustCompile(`^(?i)((grand )?totals?|sum):?$`)
	footer = regexp.MustCompile(`^(?i)(\(\d+ rows?( affected)?\)|\d+ rows? (in set|selected).*|totals?:? +\d.*|\x60{3})$`)

	// A spreadsheet rounds long numbers when it saves them, which merges keys.
	rounded = regexp.MustCompile(`^\d[.,]\d+E\+\d\d$`)
)

func (t *table) add(r row) error {
	if t.most > 1 && r.equal(t.header) {
		t.repeats++
		return nil
	}
	if len(r.cells) < t.least || r.used() > t.most {
		return fmt.Errorf("line %d: %s where the table has %d, starting %s",
			r.number, columns(len(r.cells)), t.most, show(r.cells[0]))
	}
	key := r.cells[t.key]
	switch {
	case len(key) == 0:
		return fmt.Errorf("line %d: the key in column %d is empty", r.number, t.key+1)
	case bytes.IndexByte(key, '\n') >= 0:
		return fmt.Errorf("line %d: the key %s spans lines; is a quote not closed?", r.number, show(key))
	case len(key) > 4 && key[len(key)-3] == '+' && rounded.Match(key):
		return fmt.Errorf("line %d: the key %s was rounded by a spreadsheet; export the column as text", r.number, show(key))
	}
	if t.weight >= 0 {
		weight, ok := parseWeight(r.cells[t.weight])
		if !ok {
			return fmt.Errorf("line %d: the weight %s in column %d must be a whole number from 0 to 2^36, with no separators or unit",
				r.number, show(r.cells[t.weight]), t.weight+1)
		}
		if weight == 0 {
			t.zeros++
		}
		t.log.Weights = append(t.log.Weights, max(weight, 1))
	}
	return t.log.add(xxhash.Sum64(key))
}

// parseWeight allows 12.0, 12,00 and 1.2e1, but not 12.000, which may be twelve thousand.
func parseWeight(cell []byte) (int64, bool) {
	if bytes.ContainsAny(cell, "eE") {
		f, err := strconv.ParseFloat(string(cell), 64)
		return int64(f), err == nil && f >= 0 && f <= float64(MaxWeight) && f == math.Trunc(f)
	}
	if at := bytes.IndexAny(cell, ".,"); at >= 0 {
		if fraction := cell[at+1:]; len(fraction) != 3 && len(bytes.Trim(fraction, "0")) == 0 {
			cell = cell[:at]
		}
	}
	n, err := strconv.ParseInt(string(cell), 10, 64)
	return n, err == nil && n >= 0 && n <= MaxWeight
}
