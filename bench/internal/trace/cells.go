package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/cortado-cache/cortado/bench/internal/option"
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

// eachRow is each for the rows that are not empty. A row's cells are valid during the call.
// A bad row gives back all but its first line, so that a stray quote costs one line.
func (ls *lines) eachRow(delimiter byte, read func(row) error) error {
	var r row
	for ln, ok := ls.next(); ok; ln, ok = ls.next() {
		err := ls.readRow(&r, ln, delimiter)
		if err == nil && r.used() > 0 {
			err = read(r)
		}
		if err != nil && ls.err == nil {
			ls.err = ls.bad(onLine(r.number, err))
			ls.ahead = slices.Insert(ls.ahead, 0, r.later...)
		}
	}
	return ls.err
}

// readRow sets r to the row that starts with first.
func (ls *lines) readRow(r *row, first line, delimiter byte) (err error) {
	r.number, r.later = first.number, nil
	r.cells, err = splitRow(r.cells[:0], first.text, delimiter)
	if err != nil && delimiter == oneColumn {
		return option.Errorf("%v; give %s lines if quotes are part of the keys", err, optFormat)
	}
	// A key never spans lines, though another cell of its row may.
	for text := slices.Clip(first.text); errors.Is(err, errOpenQuote) && len(text) <= maxLine; {
		text = append(text, '\n') // the first time this makes a copy, before the line is read over
		ln, ok := ls.next()
		if !ok {
			break
		}
		r.later = append(r.later, line{ln.number, bytes.Clone(ln.text)})
		text = append(text, ln.text...)
		if bytes.IndexByte(ln.text, '"') >= 0 {
			r.cells, err = splitRow(r.cells[:0], text, delimiter)
		}
	}
	return err
}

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
			plain = trim(quoted[:end])
			if bytes.IndexByte(plain, '"') >= 0 { // ReplaceAll always copies
				plain = bytes.ReplaceAll(plain, []byte(`""`), []byte(`"`))
			}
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
	skip := func(error) error { return nil }
	ls := &lines{ahead: slices.Clone(sample), scanner: bufio.NewScanner(new(bytes.Buffer)), longest: maxRecord, bad: skip}
	_ = ls.eachRow(delimiter, func(r row) error { // it cannot fail, since it skips
		all = append(all, row{r.number, slices.Clone(r.cells), r.later})
		return nil
	})
	return all
}
