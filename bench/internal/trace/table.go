package trace

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// table reads the requests of one layout.
type table struct {
	layout
	fields      *fields
	least, most int // cells in a row; most does not count empty ones at its end
	full        int // cells in a row that lacks none
	short       int // rows that lack some
	repeats     int // of the header
}

// readTable reads delimited text, of which one key a line is the narrowest case.
func (l *reader) readTable(ls *lines) error {
	found, err := findLayout(ls.sample(), l.opts)
	if err != nil {
		return err
	}
	if found.sepLine {
		ls.next()
	}
	if found.first == len(found.rows) {
		return ls.eachRow(found.delimiter, func(row) error { return nil }) // no request, but there may be bad rows to tell of
	}
	t := &table{layout: found, full: found.width, most: found.width}
	if err := t.bind(l, ls); err != nil {
		return err
	}
	err = ls.eachRow(t.delimiter, func(r row) error { return t.add(r, ls) })
	l.noteCount("repeats of the header skipped", t.repeats)
	l.noteCount("rows without their last columns", t.short)
	return err
}

// bind settles what the columns mean, and moves ls to the first request.
func (t *table) bind(l *reader, ls *lines) (err error) {
	first := t.rows[t.first]
	t.fields, err = l.bind(t.source())
	if err != nil {
		if l.opts.Key == "" && isARC(bytes.Join(first.cells, []byte(" "))) {
			return option.Errorf("%v. If this is an ARC trace, give %s arc", err, optFormat)
		}
		return err
	}
	if t.header.cells != nil {
		t.full, t.most = t.header.used(), len(t.header.cells)
	}
	// A row may lack last columns that are not used. But a lone cell is more likely a
	// remark, and where spaces split the columns, the missing one may be any of them.
	f := t.fields
	used := 1 + max(slices.Max(f.key), f.weight.at, f.op.at, f.count.at)
	t.least = max(min(used, f.width), min(t.full, 2))
	if t.delimiter == spaces {
		t.least = max(t.least, t.full)
	}
	t.most = max(t.most, t.least)

	// The sample leaves out rows that do not parse. Only those above a heading may be skipped.
	if t.first > 0 {
		last := t.rows[t.first-1]
		l.skipPreamble(ls, max(last.number, cell(last.later, len(last.later)-1).number)+1)
	} else if key := cell(first.cells, t.fields.key[0]); key != nil {
		l.note("no header, first key %s", show(key))
	}
	return nil
}

var (
	// What spreadsheets, SQL clients and Markdown put below a table.
	total  = regexp.MustCompile(`^(?i)((grand )?totals?|sum):?$`)
	footer = regexp.MustCompile(`^(?i)(\(\d+ rows?( affected)?\)|\d+ rows? (in set|selected).*|totals?:? +\d.*|\x60{3})$`)

	// A spreadsheet rounds long numbers when it saves them, which merges keys.
	rounded = regexp.MustCompile(`^\d[.,]\d+E\+\d\d$`)
)

func (t *table) mayBeFooter(cell []byte) bool {
	likely := len(cell) <= len("totals:") || bytes.IndexByte(cell, ' ') >= 0 // spares most rows the patterns
	return likely && (footer.Match(cell) || t.most > 1 && total.Match(cell))
}

func (t *table) add(r row, ls *lines) error {
	switch {
	case t.most > 1 && r.equal(t.header):
		t.repeats++
		return nil
	case t.mayBeFooter(r.cells[0]):
		r.cells = cloneCells(r.cells) // before their line is read over
		ls.peek(maxPreamble)
		if len(sampleRows(ls.sample(), t.delimiter)) == 0 {
			return fmt.Errorf("%s starts a footer, not a request; remove the line", show(r.cells[0]))
		}
	}
	if len(r.cells) < t.least || r.used() > t.most {
		return fmt.Errorf("%s where the table has %d, starting %s", english.Plural(len(r.cells), "column", ""), t.most, show(r.cells[0]))
	}
	for _, at := range t.fields.key {
		switch key := cell(r.cells, at); {
		case bytes.IndexByte(key, '\n') >= 0:
			return fmt.Errorf("the key %s spans lines; is a quote not closed?", show(key))
		case cell(key, len(key)-3) == '+' && rounded.Match(key):
			return fmt.Errorf("the key %s was rounded by a spreadsheet; export the column as text", show(key))
		}
	}
	if len(r.cells) < t.full {
		t.short++
	}
	return t.fields.add(r.cells)
}
