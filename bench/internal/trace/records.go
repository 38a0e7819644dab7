package trace

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// A splitter cuts a line into cells that are valid until the next call: first one
// for each of its format's names, and then the line's own columns in their order.
// It returns no cells for a line that is part of the format and not a record.
type splitter func(text []byte) ([][]byte, error)

func splits(split splitter) func([]byte) bool {
	return func(text []byte) bool {
		_, err := split(text)
		return err == nil
	}
}

// records is a format that has one record a line.
type records struct {
	title string
	names []string
	split splitter

	own    Options // the fields that the format defines, if any
	http   bool
	sparse bool // a line may be about something else, and have no key

	width int // the most columns in the sample
}

func (r *records) named(name string) int {
	if at := slices.Index(r.names, name); at >= 0 {
		return at
	}
	return slices.IndexFunc(r.names, func(n string) bool { return strings.EqualFold(n, strings.TrimSpace(name)) })
}

func (r *records) name(at int) string {
	if at < len(r.names) {
		return r.names[at]
	}
	return ""
}

func (r *records) label(at int) string {
	if at < len(r.names) {
		return "field " + show(r.names[at])
	}
	return fmt.Sprintf("column %d", at-len(r.names)+1)
}

func (r *records) pick(opt option.Name, value string) (int, error) {
	if at := r.named(value); at >= 0 {
		return at, nil
	}
	if n, err := strconv.Atoi(value); err == nil && n >= 1 && n <= r.width {
		return len(r.names) + n - 1, nil
	}
	return 0, option.Errorf("%s is %s, but %s", opt, show(value), r.describe())
}

func (r *records) describe() string {
	const most = 40
	var list []string
	for _, name := range r.names[:min(most, len(r.names))] {
		if name != "" {
			list = append(list, show(name))
		}
	}
	if len(r.names) > most {
		list = append(list, "...")
	}
	return fmt.Sprintf("this is %s, whose first lines have the fields %s", r.title, strings.Join(list, ", "))
}

func (l *reader) readRecords(ls *lines, r *records) (err error) {
	l.note("%s", r.title)
	s := source{columns: r, own: r.own, fixed: r.own.Key != "", http: r.http, zeroIsEmpty: true}
	var failure error
	for _, ln := range ls.sample() {
		cells, err := r.split(trim(ln.text))
		if err != nil {
			failure = cmp.Or(failure, onLine(ln.number, err))
		} else if cells != nil {
			s.sample, r.width = append(s.sample, cloneCells(cells)), max(r.width, len(cells)-len(r.names))
		}
	}
	if len(s.sample) == 0 {
		ls.next() // says what is wrong with the first line, if there is one
		return cmp.Or(failure, errEmpty)
	}
	key := cmp.Or(l.opts.Key, r.own.Key, firstNamed(r, keyNames))
	if key == "" {
		return option.Errorf("%s; give %s with the key's field", r.describe(), optKey)
	}
	if s.key, err = r.pick(optKey, key); err != nil {
		return err
	}
	l.note("key in %s", r.label(s.key))
	keyless := func(cells [][]byte) bool { return r.sparse && len(field{at: s.key}.of(cells)) == 0 }
	s.sample = slices.DeleteFunc(s.sample, keyless)
	f, err := l.bind(s)
	if err != nil {
		return err
	}
	return ls.each(func(text []byte) error {
		cells, err := r.split(text)
		switch {
		case err != nil, cells == nil:
			return err
		case keyless(cells):
			l.ignore([]byte("without a key"))
			return nil
		}
		return f.add(cells)
	})
}

// useFixed checks the options of a format that has a reader of its own. Its fields
// cannot be chosen, but each may be named, and any but the key left out.
func (l *reader) useFixed(title string, own Options, otherNames ...fieldOption) error {
	l.note("%s", title)
	has := append(own.fields(), otherNames...)
	for _, f := range l.opts.fields() {
		if slices.Contains(has, fieldOption{f.name, strings.ToLower(f.value)}) {
			continue
		}
		if at := slices.IndexFunc(has, func(own fieldOption) bool { return own.name == f.name }); at >= 0 {
			return option.Errorf("this is %s, where %s can only be %s, got %s", title, f.name, has[at].value, show(f.value))
		}
		return option.Errorf("this is %s, which has no field for %s", title, f.name)
	}
	if l.opts.Op == none && own.Op != "" {
		return option.Errorf("this is %s, which cannot be read with %s %s", title, optOp, none)
	}
	l.use(l.opts.Weight != "", l.opts.Time != none, own.LoadTime != "" && l.opts.LoadTime != none)
	return nil
}

func cloneCells(cells [][]byte) [][]byte {
	all := make([][]byte, len(cells))
	for i, c := range cells {
		all[i] = bytes.Clone(c)
	}
	return all
}

// blankCells returns n empty cells, in the memory of old.
func blankCells(old [][]byte, n int) [][]byte {
	old = slices.Grow(old[:0], n)[:n]
	clear(old)
	return old
}

// maxCells bounds the columns that are kept of one line.
const maxCells = 1000

var errOpenQuote = errors.New("a quote is not closed")

// cutWord returns the first word of text, without any quotes around it, and what
// follows. Inside quotes, a backslash escapes the next byte, and is kept.
func cutWord(text []byte) (word, rest []byte, err error) {
	if len(text) == 0 || text[0] != '"' {
		at := 0
		for at < len(text) && !isGap(text[at]) {
			at++
		}
		return text[:at], skipGap(text[at:]), nil
	}
	for at := 1; at < len(text); at++ {
		if text[at] == '\\' {
			at++
		} else if text[at] == '"' && (at+1 == len(text) || isGap(text[at+1])) { // some servers do not escape quotes
			return text[1:at], skipGap(text[at+1:]), nil
		}
	}
	return text[1:], nil, errOpenQuote
}

func isGap(b byte) bool { return b == ' ' || b == '\t' }

func skipGap(text []byte) []byte {
	for len(text) > 0 && isGap(text[0]) {
		text = text[1:]
	}
	return text
}

// appendWords appends the words of text. A quote that is not closed runs to its end.
func appendWords(cells [][]byte, text []byte) [][]byte {
	for n := 0; len(text) > 0 && n < maxCells; n++ {
		var word []byte
		word, text, _ = cutWord(text)
		cells = append(cells, word)
	}
	return cells
}
