package trace

import (
	"bytes"
	"regexp"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// readText picks the reader that the options name, or that the first lines call for.
func (l *Log) readText(ls *lines, opts Options) error {
	sample := ls.peek()
	var err error
	switch auto := opts == (Options{}); {
	case ls.err != nil:
	case len(sample) == 0:
		err = errEmpty
	case opts.Format == "lines":
		err = l.readLines(ls)
	case opts.Format == "arc", auto && looksARC(sample):
		err = l.readARC(ls)
	case opts.Format == "lirs", auto && looksLIRS(sample):
		err = l.readLIRS(ls)
	case opts.Format == "" && looksMarkedUp(sample):
		err = option.Errorf("line %d: %s looks like JSON or XML; extract the keys, one a line, "+
			"or give %s lines if each whole line is a key", sample[0].number, show(trim(sample[0].text)), optFormat)
	default:
		err = l.readTable(ls, opts)
	}
	if ls.err != nil {
		return ls.err // the cause of whatever else went wrong
	}
	return err
}

// readLines takes every line that is not blank for a key.
func (l *Log) readLines(ls *lines) error {
	l.note("one key a line")
	for ln, ok := ls.next(); ok; ln, ok = ls.next() {
		if err := l.add(xxhash.Sum64(trim(ln.text))); err != nil {
			return err
		}
	}
	return nil
}

var markup = regexp.MustCompile(`^(\{\s*".*:|\[\s*["{]|[\[{]$|\[.*,.*\]$|<[?!]|<\w.*</)`)

func looksMarkedUp(sample []line) bool { return markup.Match(trim(sample[0].text)) }

// maxPreamble is the most lines that a title and a header are taken to fill,
// unless the header is found by a column's name.
const maxPreamble = 20

// body returns the part of a sample that is past any title and header.
func body[T any](sample []T) []T { return sample[min(maxPreamble, len(sample)/2):] }

// mostly reports whether nine in ten of the items pass. A few may fail, so that a
// bad line is reported as one and does not change how the whole input is read.
func mostly[T any](items []T, passes func(T) bool) bool {
	failed := len(slices.DeleteFunc(slices.Clone(items), passes))
	return len(items) > 0 && failed*10 <= len(items)
}

// skipPreamble drops the peeked lines before the given one, and says so.
func (l *Log) skipPreamble(ls *lines, number int) {
	skipped := ls.ahead
	ls.skipTo(number)
	switch skipped = skipped[:len(skipped)-len(ls.ahead)]; len(skipped) {
	case 0:
	case 1:
		l.note("line %d (%s) skipped as a heading", skipped[0].number, show(trim(skipped[0].text)))
	default:
		l.note("lines %d to %d skipped as headings", skipped[0].number, skipped[len(skipped)-1].number)
	}
}

func isInteger(text []byte) bool {
	text = bytes.TrimPrefix(text, []byte("-"))
	for _, b := range text {
		if b < '0' || b > '9' {
			return false
		}
	}
	return len(text) > 0
}
