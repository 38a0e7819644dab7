package trace

import (
	"bytes"
	"regexp"
	"slices"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// logFormat is a kind of log whose lines show what they are.
type logFormat struct {
	name  string
	shows func(sample []line, opts Options) bool
	read  func(*reader, *lines) error
}

// logFormats are tried in order: a JSON line may hold a line of any other.
var logFormats = []logFormat{
	{"cortado", showsRecording, (*reader).readRecording},
	{"w3c", showsW3C, (*reader).readW3C},
	{"jsonl", most(isObject), (*reader).readJSON},
	{"redis", most(monitorLine.Match), (*reader).readMonitor},
	{"elb", most(splits(new(balancer).split)), (*reader).readBalancer},
	{"access", most(splits(new(access).split)), (*reader).readAccess},
	{"twitter", showsTwitter, (*reader).readTwitter},
	{"logfmt", showsLogfmt, (*reader).readLogfmt},
}

// most makes a test of a sample from a test of a line. Over half must pass.
func most(passes func(text []byte) bool) func([]line, Options) bool {
	return func(sample []line, _ Options) bool {
		n := 0
		for _, ln := range sample {
			if passes(trim(ln.text)) {
				n++
			}
		}
		return n*2 > len(sample)
	}
}

// readText picks the reader that the options name, or that the first lines call for.
func (l *reader) readText(ls *lines) error {
	ls.peek()
	err := l.readFormat(ls)
	if ls.err != nil {
		return ls.err // the cause of whatever else went wrong
	}
	return err
}

func (l *reader) readFormat(ls *lines) error {
	opts, sample := l.opts, ls.sample()
	for _, f := range logFormats {
		switch {
		case opts.Format == f.name, opts.Format == "" && f.shows(sample, opts):
			return f.read(l, ls)
		case opts.Format == "lines" && f.shows(sample, opts):
			l.warn("Each whole line was taken for a key, but the lines look like the format %s. Leave out -format to read their fields.", f.name)
		}
	}
	ls.longest = maxLine
	sample = ls.sample()
	switch auto := opts.Format == "" && opts.firstField() == ""; {
	case len(sample) == 0:
		ls.next() // says what is wrong with the first line, if there is one
		return errEmpty
	case opts.Format == "lines":
		l.note("one key a line")
		return ls.each(func(text []byte) error { return l.addLine(event{key: l.hash(text)}, 1) })
	case opts.Format == "arc", auto && looksARC(sample):
		return l.readARC(ls)
	case opts.Format == "lirs", auto && looksLIRS(sample):
		return l.readLIRS(ls)
	case opts.Format == "" && markup.Match(trim(sample[0].text)):
		return option.Errorf("line %d: %s looks like XML, or JSON that is not one object a line; write one object or key a line, "+
			"or give %s lines if each whole line is a key", sample[0].number, show(trim(sample[0].text)), optFormat)
	}
	return l.readTable(ls)
}

var markup = regexp.MustCompile(`^(\{\s*".*:|\[\s*["{]|[\[{]$|\[.*,.*\]$|<[?!]|<\w.*</)`)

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
func (l *reader) skipPreamble(ls *lines, number int) {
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
