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

var usualName = regexp.MustCompile(`^(?i)(\w+[ _-])?(keys?|ids?|ur[il]s?|paths?|names?|users?|query|objects?|items?|size|weight|bytes)$`)

// findHeader sets t.header and t.first.
func (t *layout) findHeader(opts Options) {
	at := t.headerByName(opts)
	if at < 0 {
		at = t.headerByShape()
	}
	if at >= 0 {
		t.header, t.first = t.rows[at], at+1
		return
	}
	// A title is narrower than the table, even if a spreadsheet padded it with empty cells.
	sparse := t.count(func(r row) bool { return r.filled() < 2 }) > 0
	top := t.rows[:len(t.rows)-len(body(t.rows))]
	for _, r := range top {
		if len(r.cells) >= t.width && (r.filled() > 1 || sparse) {
			break
		}
		t.first++
	}
}

func (t *layout) headerByName(opts Options) int {
	if opts.Key == "" {
		return -1 // "key" might be data
	}
	narrow := t.count(func(r row) bool { return r.filled() > 1 }) == 0
	return slices.IndexFunc(t.rows, func(r row) bool {
		return r.column(keyName(opts)) >= 0 && (narrow || r.filled() > 1)
	})
}

// headerByShape returns the last row of labels above the first row that is like the rest, or -1.
func (t *layout) headerByShape() int {
	rest := body(t.rows)
	common := slices.Repeat([]shape{anyShape}, t.width)
	seen := make([]int, t.width)
	for _, r := range rest {
		for i, c := range r.cells {
			if len(r.cells) == t.width && len(c) > 0 {
				common[i] &= shapeOf(c)
				seen[i]++
			}
		}
	}
	at := -1
	for i, r := range t.rows[:len(t.rows)-len(rest)] {
		if r.used() > t.width || len(r.cells) < t.width-1 || r.filled() < min(2, rest[0].filled()) {
			continue
		}
		var unlike, named, number bool
		for col, c := range r.cells[:r.used()] {
			if len(c) == 0 {
				continue
			}
			s := shapeOf(c)
			// Two cells that agree are chance, unless they are numbers.
			unlike = unlike || common[col]&^s != 0 && (seen[col] > 2 || seen[col] > 0 && common[col]&noLetter != 0)
			named = named || usualName.Match(c) && !t.recurs(i, col)
			number = number || s&noLetter != 0 && s&hasDigit != 0
		}
		switch {
		case !number && (named || unlike && (t.width > 1 || !t.recurs(i, 0))):
			at = i
		case !unlike:
			return at
		}
	}
	return at
}

// recurs reports whether a cell comes again in its column as data. In a table
// that leaves out copies of its whole row, since joined files repeat their header.
func (t *layout) recurs(at, col int) bool {
	r := t.rows[at]
	return slices.ContainsFunc(t.rows[at+1:], func(later row) bool {
		return col < len(later.cells) && bytes.Equal(later.cells[col], r.cells[col]) && (t.width == 1 || !later.equal(r))
	})
}
