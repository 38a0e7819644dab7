package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"slices"
)

// Delimiters with a meaning of their own.
const (
	oneColumn = 0   // no line holds a NUL, so nothing is split
	spaces    = ' ' // any run of them
)

type row struct {
	number int // of its first line
	cells  [][]byte
	later  []line // its other lines, if a cell spans several
	err    error  // in its quotes
}

// filled counts the cells that are not empty.
func (r row) filled() int { return count(r.cells, func(c []byte) bool { return len(c) > 0 }) }

// used is the number of cells up to the last one that is not empty.
func (r row) used() int {
	n := len(r.cells)
	for n > 0 && len(r.cells[n-1]) == 0 {
		n--
	}
	return n
}

func (r row) equal(other row) bool { return slices.EqualFunc(r.cells, other.cells, bytes.Equal) }

// nextRow returns the next row that is not empty, in the memory of cells, or false at the end.
func (ls *lines) nextRow(delimiter byte, cells [][]byte) (row, bool) {
	for ln, ok := ls.next(); ok; ln, ok = ls.next() {
		r, text := row{number: ln.number}, ln.text
		r.cells, r.err = splitRow(cells[:0], text, delimiter)
		// A key never spans lines, though another cell of its row may.
		for errors.Is(r.err, errOpenQuote) && delimiter != oneColumn && len(text) <= maxLine {
			if r.later == nil {
				text = bytes.Clone(text)
			}
			ln, ok = ls.next()
			if !ok {
				break
			}
			r.later = append(r.later, line{ln.number, bytes.Clone(ln.text)})
			text = append(append(text, '\n'), ln.text...)
			if bytes.IndexByte(ln.text, '"') >= 0 {
				r.cells, r.err = splitRow(cells[:0], text, delimiter)
			}
		}
		if r.err != nil || r.used() > 0 {
			return r, true
		}
	}
	return row{}, false
}

// undo puts back all but the first line of a bad row, so that a stray quote costs one line.
func (ls *lines) undo(r row) { ls.ahead = slices.Insert(ls.ahead, 0, r.later...) }

// splitRow appends the trimmed cells of text, with the quoting of RFC 4180.
//
// encoding/csv would buffer the rest of the input after an unclosed quote, and it
// refuses padding after a closing quote and a quote inside a plain cell (5" disk).
// Its LazyQuotes accepts both, but by merging rows without a word.
func splitRow(cells [][]byte, text []byte, delimiter byte) ([][]byte, error) {
	for more := true; more; {
		if delimiter == spaces {
			text = trim(text)
		}
		plain, rest, found := bytes.Cut(text, []byte{delimiter})
		plain = trim(plain)
		if cell(plain, 0) == '"' {
			quoted := text[bytes.IndexByte(text, '"')+1:]
			end := closingQuote(quoted)
			if end < 0 {
				return nil, errOpenQuote
			}
			plain, rest, found = bytes.Cut(quoted[end+1:], []byte{delimiter})
			if len(trim(plain)) > 0 {
				return nil, fmt.Errorf("%s follows a closing quote", show(plain))
			}
			plain = trim(bytes.ReplaceAll(quoted[:end], []byte(`""`), []byte(`"`)))
		}
		cells, text, more = append(cells, plain), rest, found
	}
	return cells, nil
}

// closingQuote returns the index of the first quote that is not doubled, or -1.
func closingQuote(text []byte) int {
	for at := 0; at < len(text); at++ {
		if text[at] == '"' && cell(text, at+1) != '"' {
			return at
		} else if text[at] == '"' {
			at++
		}
	}
	return -1
}

// sampleRows returns the rows of sample that parse.
func sampleRows(sample []line, delimiter byte) (all []row) {
	ls := &lines{ahead: slices.Clone(sample), scanner: bufio.NewScanner(new(bytes.Buffer)), longest: maxRecord}
	for r, ok := ls.nextRow(delimiter, nil); ok; r, ok = ls.nextRow(delimiter, nil) {
		if r.err != nil {
			ls.undo(r)
		} else {
			all = append(all, r)
		}
	}
	return all
}
