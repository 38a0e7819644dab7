package trace

import (
	"bytes"
	"regexp"
	"slices"
	"unicode"
)

// shape is a set of traits of a cell. A heading shows itself by lacking one that
// every cell below it has.
type shape uint8

const (
	hasDigit shape = 1 << iota
	hasLetter
	hasSymbol
	noLetter
	noSpace
	anyShape = hasDigit | hasLetter | hasSymbol | noLetter | noSpace
)

func (s shape) has(traits shape) bool { return s&traits == traits }

func shapeOf(cell []byte) shape {
	s := noLetter | noSpace
	for _, r := range string(cell) {
		switch {
		case unicode.IsDigit(r):
			s |= hasDigit
		case unicode.IsLetter(r), r == unicode.ReplacementChar: // as in a legacy code page
			s = s&^noLetter | hasLetter
		case unicode.IsSpace(r):
			s &^= noSpace
		default:
			s |= hasSymbol
		}
	}
	return s
}

var usualName = regexp.MustCompile(`^(?i)(\w+[ _-])?((cache)?keys?|ids?|ur[il]s?|paths?|names?|users?|query|objects?|items?|size|weight|bytes)$`)

// missing matches what stands in a column of numbers where one is lacking.
var missing = regexp.MustCompile(`^(?i)(n/?a|nan|null|nil|none|[+-]?inf(inity)?|-|#.+[!?]|#n/a)$`)

// findHeader sets t.header and t.first.
func (t *layout) findHeader(opts Options) {
	// A header fills at least this many cells. One cell above a wider table is a title.
	least := 1 + min(1, count(body(t.rows), func(r row) bool { return r.filled() > 1 }))
	at := slices.IndexFunc(t.rows, func(r row) bool { return opts.Key != "" && r.namesKey(opts) && r.filled() >= least }) // "key" might be data
	top, common := t.rows[:max(len(t.rows)-len(body(t.rows)), min(1, len(t.rows)))], t.commonShapes()
	if at < 0 {
		at = t.headerByShape(top, common, least)
	}
	if at >= 0 {
		t.header, t.first = t.rows[at], at+1
		return
	}
	// A title is one cell, which a spreadsheet may have padded with empty ones.
	// A row that might be a damaged request is left to be refused as one.
	for i, r := range top {
		if t.width < 2 || r.used() != 1 {
			break
		}
		if e := t.compare(i, common); e.data || !e.unlike && len(r.cells) > 1 {
			break
		}
		t.first++
	}
}

// headerByShape returns the last row of labels above the first row that is like the rest, or -1.
func (t *layout) headerByShape(top []row, common []shape, least int) int {
	at := -1
	for i, r := range top {
		if len(r.cells) < t.width-1 || r.filled() < least {
			continue
		}
		switch e := t.compare(i, common); {
		case r.used() > t.width && (!e.named || e.data): // only a header may be wider than the rows
		case !e.data && (e.named || e.unlike) && (e.worded || at >= 0): // a rule of dashes may follow the names
			at = i
		case !e.unlike:
			return at
		}
	}
	return at
}

// commonShapes returns, for each column, the traits of every cell past the headings.
func (t *layout) commonShapes() []shape {
	common := slices.Repeat([]shape{anyShape}, t.width)
	for i := range common {
		n := 0
		for _, r := range body(t.rows) {
			if len(r.cells) == t.width && len(r.cells[i]) > 0 {
				common[i] &= shapeOf(r.cells[i])
				n++
			}
		}
		if n == 0 || n < 3 && common[i]&noLetter == 0 {
			common[i] = 0 // two cells agree by chance, unless they are numbers
		}
	}
	return common
}

// evidence is what the cells of a row say about it.
type evidence struct {
	named  bool // one is a usual name for a column
	worded bool // one has a letter
	unlike bool // one lacks a trait of its column
	data   bool // one is surely a value
}

func (t *layout) compare(at int, common []shape) (e evidence) {
	r := t.rows[at]
	for col, c := range r.cells[:min(r.used(), t.width)] {
		if len(c) == 0 {
			continue
		}
		s := shapeOf(c)
		unlike := common[col]&^s != 0
		e.named = e.named || usualName.Match(c)
		e.worded = e.worded || s.has(hasLetter)
		e.unlike = e.unlike || unlike
		switch {
		case s.has(hasDigit | noLetter), // a number
			common[col].has(noLetter) && missing.Match(c),
			common[col].has(hasDigit|hasSymbol) && !unlike, // a time or an identifier, like those below
			t.width == 1 && s.has(noSpace) && bytes.ContainsAny(c, "/:"),
			t.recurs(at, col):
			e.data = true
		}
	}
	return e
}

// recurs reports whether a cell comes again in its column as data. In a table
// that leaves out copies of its whole row, since joined files repeat their header.
func (t *layout) recurs(at, col int) bool {
	r := t.rows[at]
	return slices.ContainsFunc(t.rows[at+1:], func(later row) bool {
		return col < len(later.cells) && bytes.Equal(later.cells[col], r.cells[col]) && (t.width == 1 || !later.equal(r))
	})
}
