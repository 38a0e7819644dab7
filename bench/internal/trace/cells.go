package trace

import (
	"bytes"
	"fmt"
	"slices"
	"unicode/utf8"
)

// Delimiters with a meaning of their own.
const (
	oneColumn = 0   // no line holds a NUL, so nothing is split
	spaces    = ' ' // any run of them
)

type row struct {
	number, end int // its first and last lines
	cells       [][]byte
}

// filled counts the cells that are not empty.
func (r row) filled() (n int) {
	for _, c := range r.cells {
		if len(c) > 0 {
			n++
		}
	}
	return n
}

// used is the number of cells up to the last one that is not empty.
func (r row) used() int {
	n := len(r.cells)
	for n > 0 && len(r.cells[n-1]) == 0 {
		n--
	}
	return n
}

func (r row) equal(other row) bool { return slices.EqualFunc(r.cells, other.cells, bytes.Equal) }

// rows cuts lines into trimmed cells, with the quoting of RFC 4180.
//
// encoding/csv would buffer the rest of the input after an unclosed quote, and it
// refuses padding after a closing quote and a quote inside a plain cell (5" disk).
// Its LazyQuotes accepts both, but by merging rows without a word.
type rows struct {
	lines     *lines
	delimiter byte
	err       error // in the last row; the next call carries on after it

	end   int    // the last line read
	later []line // the last row's lines after its first
	cells [][]byte
	text  []byte // holds the cells
}

// next returns a row that is valid until the next call, or false at the end or on an error.
func (rs *rows) next() (row, bool) {
	ln, ok := rs.lines.next()
	if rs.err = nil; !ok {
		return row{}, false
	}
	rs.cells, rs.text, rs.later, rs.end = rs.cells[:0], rs.text[:0], nil, ln.number
	rest := ln.text
	if rs.delimiter == spaces {
		rest = trim(rest)
	}
	for more := true; more; {
		start := len(rs.text)
		var plain []byte
		if rest = rs.skipPadding(rest); len(rest) > 0 && rest[0] == '"' {
			if rest, ok = rs.unquote(rest[1:], ln.number); !ok {
				return row{}, false
			}
			if plain, rest, more = rs.cut(rest); len(trim(plain)) > 0 {
				rs.err = fmt.Errorf("line %d: %s follows a closing quote", ln.number, show(plain))
				return row{}, false
			}
		} else {
			plain, rest, more = rs.cut(rest)
			rs.text = append(rs.text, plain...)
		}
		rs.cells = append(rs.cells, trim(rs.text[start:]))
	}
	return row{ln.number, rs.end, rs.cells}, true
}

// undo puts back all but the first line of a bad row, so that a stray quote costs one line.
func (rs *rows) undo() {
	if len(rs.later) > 0 {
		rs.lines.ahead, rs.later = append(rs.later, rs.lines.ahead...), nil
	}
}

func (rs *rows) cut(text []byte) (cell, rest []byte, more bool) {
	if at := bytes.IndexByte(text, rs.delimiter); at >= 0 {
		return text[:at], text[at+1:], true
	}
	return text, nil, false
}

func (rs *rows) skipPadding(text []byte) []byte {
	for len(text) > 0 && (text[0] != rs.delimiter || rs.delimiter == spaces) {
		r, size := utf8.DecodeRune(text)
		if !isPadding(r) {
			break
		}
		text = text[size:]
	}
	return text
}

// unquote appends a quoted cell to rs.text, and returns what follows its closing quote.
func (rs *rows) unquote(text []byte, number int) (rest []byte, ok bool) {
	for {
		part, after, found := bytes.Cut(text, []byte{'"'})
		rs.text = append(rs.text, part...)
		switch {
		case found && len(after) > 0 && after[0] == '"':
			rs.text, text = append(rs.text, '"'), after[1:]
			continue
		case found:
			return after, true
		}
		// A key never spans lines, though another cell of its row may.
		if rs.delimiter != oneColumn && len(rs.text) <= maxLine {
			if ln, ok := rs.lines.next(); ok {
				rs.later = append(rs.later, line{ln.number, bytes.Clone(ln.text)})
				rs.text, text, rs.end = append(rs.text, '\n'), ln.text, ln.number
				continue
			}
		}
		rs.err = fmt.Errorf("line %d: a quote is not closed", number)
		return nil, false
	}
}

// sampleRows returns the rows of sample that parse and are not empty.
func sampleRows(sample []line, delimiter byte) []row {
	var all []row
	ls := &lines{ahead: sample, longest: maxLine}
	for len(ls.ahead) > 0 {
		rs := rows{lines: ls, delimiter: delimiter} // a new one each time, to keep its cells
		if r, ok := rs.next(); !ok {
			rs.undo()
		} else if r.filled() > 0 {
			all = append(all, r)
		}
	}
	return all
}
