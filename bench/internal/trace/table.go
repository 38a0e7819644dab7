package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"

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
	t, err := l.newTable(ls)
	if err != nil {
		return err
	}
	rs := rows{lines: ls, delimiter: t.delimiter}
	var held row // it is a footer, unless another row follows
	for blanks := 0; ls.err == nil; {
		r, ok := rs.next()
		if !ok && rs.err == nil {
			break
		}
		if ok && r.filled() == 0 {
			if blanks++; blanks > maxBlanks {
				return errBlanks(r.number)
			}
			continue
		}
		if blanks = 0; held.cells != nil {
			if err := t.add(held); err != nil {
				ls.err = l.bad(err)
			}
			held = row{}
		}
		var err error
		switch {
		case !ok:
			err = t.explain(rs.err)
		case t.mayBeFooter(r.cells[0]):
			held = row{r.number, r.end, cloneCells(r.cells)}
		default:
			err = t.add(r)
		}
		if err != nil && ls.err == nil {
			ls.err = l.bad(err)
			rs.undo()
		}
	}
	if held.cells != nil && ls.err == nil {
		ls.err = l.bad(fmt.Errorf("line %d: %s starts a footer, not a request; remove the line", held.number, show(held.cells[0])))
	}
	if t.repeats > 0 {
		l.note("repeats of the header skipped: %d", t.repeats)
	}
	if t.short > 0 {
		l.note("rows without their last columns: %d", t.short)
	}
	return ls.err
}

// explain adds advice to an error in a row's quotes.
func (t layout) explain(err error) error {
	if err == nil || t.delimiter != oneColumn {
		return err
	}
	return option.Errorf("%v; give %s lines if quotes are part of the keys", err, optFormat)
}

func (l *reader) newTable(ls *lines) (*table, error) {
	found, err := findLayout(ls, l.opts)
	if err != nil {
		return nil, err
	}
	t := &table{layout: found, full: found.width, most: found.width}
	if t.first == len(t.rows) {
		// Say why, if it is that no row parses.
		rs := rows{lines: ls, delimiter: t.delimiter}
		for _, ok := rs.next(); ok && len(ls.ahead) > 0; {
			_, ok = rs.next()
		}
		return nil, cmp.Or(t.explain(rs.err), errEmpty)
	}
	s := source{columns: t.layout}
	if s.key, err = t.keyColumn(l.opts); err != nil {
		return nil, err
	}
	for _, r := range t.rows[t.first:] {
		s.sample = append(s.sample, r.cells)
	}
	if t.delimiter == oneColumn {
		l.note("one key a line")
	} else {
		l.note("columns split at %s", cmp.Or(delimiterNames[t.delimiter], show([]byte{t.delimiter})))
		l.note("key in column %d", s.key+1)
	}
	if t.fields, err = l.bind(s); err != nil {
		return nil, err
	}
	if t.header.cells != nil {
		t.full, t.most = t.header.used(), len(t.header.cells)
	}
	// A row may lack last columns that are not used. But a lone cell is more likely a
	// remark, and where spaces split the columns, the missing one may be any of them.
	t.least = max(t.fields.needs(), min(t.full, 2))
	if t.delimiter == spaces {
		t.least = max(t.least, t.full)
	}
	t.most = max(t.most, t.least)

	// The sample leaves out rows that do not parse. Only those above a heading may be skipped.
	if t.first > 0 {
		l.skipPreamble(ls, t.rows[t.first-1].end+1)
	} else if first := t.rows[0]; s.key < len(first.cells) {
		l.note("no header, first key %s", show(first.cells[s.key]))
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

func (t *table) mayBeFooter(cell []byte) bool {
	if len(cell) > len("totals:") && bytes.IndexByte(cell, ' ') < 0 { // spares most rows the patterns
		return false
	}
	return footer.Match(cell) || t.most > 1 && total.Match(cell)
}

func (t *table) add(r row) error {
	if t.most > 1 && r.equal(t.header) {
		t.repeats++
		return nil
	}
	if len(r.cells) < t.least || r.used() > t.most {
		return fmt.Errorf("line %d: %s where the table has %d, starting %s",
			r.number, countColumns(len(r.cells)), t.most, show(r.cells[0]))
	}
	switch key := r.cells[t.fields.key]; {
	case bytes.IndexByte(key, '\n') >= 0:
		return fmt.Errorf("line %d: the key %s spans lines; is a quote not closed?", r.number, show(key))
	case len(key) > 4 && key[len(key)-3] == '+' && rounded.Match(key):
		return fmt.Errorf("line %d: the key %s was rounded by a spreadsheet; export the column as text", r.number, show(key))
	}
	if err := t.fields.add(r.cells); err != nil {
		return onLine(r.number, err)
	}
	if len(r.cells) < t.full {
		t.short++
	}
	return nil
}
