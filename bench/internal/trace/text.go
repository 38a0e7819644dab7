package trace

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// logFormats are the kinds of log whose first lines show what they are. They are tried
// in order: a JSON line may hold a line of any other.
var logFormats = []struct {
	name  string
	shows func(texts [][]byte, opts Options) bool
	open  func(texts [][]byte, opts Options) *source // for one record a line
	read  func(*reader, *lines) error                // for any other
}{
	{name: "cortado", shows: showsRecording, read: (*reader).readRecording},
	{name: "w3c", shows: showsW3C, open: openW3C},
	{name: "jsonl", shows: showsJSON, open: openJSON},
	{name: "redis", shows: most(monitorLine.Match), read: (*reader).readMonitor},
	{name: "access", shows: showsAccess, open: openAccess},
	{name: "twitter", shows: showsTwitter, open: openTwitter},
	{name: "logfmt", shows: showsLogfmt, open: openLogfmt},
}

// most makes a test of the first lines from a test of one. Over half must pass.
func most(passes func(text []byte) bool) func([][]byte, Options) bool {
	return func(texts [][]byte, _ Options) bool { return count(texts, passes)*2 > len(texts) }
}

// readText picks the reader that the options name, or that the first lines call for.
func (l *reader) readText(ls *lines) error {
	ls.peek(1000)
	opts := l.opts
	var texts [][]byte
	for _, ln := range ls.sample() {
		texts = append(texts, trim(ln.text))
	}
	if len(texts) == 0 {
		ls.next() // says what is wrong with the first line, if there is one
		return errEmpty
	}
	if opts.Pattern != "" {
		return l.readPattern(ls, texts)
	}
	var refusal error
	for _, f := range logFormats {
		named := opts.Format == f.name || opts.Format == "elb" && f.name == "access"
		if opts.Format == "lines" && f.shows(texts, opts) {
			l.warn("Each whole line was taken for a key, but the lines look like the format %s. Leave out -format to read their fields.", f.name)
		}
		if !named && (opts.Format != "" || !f.shows(texts, opts)) {
			continue
		}
		if f.read != nil {
			return f.read(l, ls)
		}
		// What passes for a prefix may be the first columns of a table, or of another format.
		s := f.open(texts, opts)
		sure := named || !s.mixed
		if !sure && namesColumn(ls.sample(), opts) {
			continue
		}
		if _, _, err := s.findKey(opts, 0, 0); err != nil && !sure {
			refusal = cmp.Or(refusal, err)
			continue
		}
		return l.readRecords(ls, s)
	}
	if refusal != nil && keyName(opts) != "" {
		return suggestPattern(refusal)
	}
	return l.readPlain(ls, texts)
}

// readRecords reads a format that has one record a line.
func (l *reader) readRecords(ls *lines, s *source) error {
	if len(s.sample) == 0 {
		return suggestPattern(fmt.Errorf("%w in what should be %s", errEmpty, s.notes[0]))
	}
	f, err := l.bind(s)
	if err != nil {
		return err
	}
	return ls.each(func(text []byte) error {
		cells, err := s.split(text)
		switch {
		case err == nil:
			return f.add(cells)
		case errors.Is(err, errComment):
			return nil
		case s.mixed:
			return l.passOver(err)
		}
		return err
	})
}

// readPlain reads text that shows no format: keys, or a table.
func (l *reader) readPlain(ls *lines, texts [][]byte) error {
	ls.longest = maxLine
	opts := l.opts
	switch auto := opts.Format == "" && len(opts.fields()) == 0; {
	case opts.Format == "lines":
		l.note("one key a line")
		return ls.each(func(text []byte) error { return l.addLine(event{key: l.hash(text)}, 1) })
	case opts.Format == "arc", auto && looksARC(texts):
		return l.readARC(ls)
	case opts.Format == "lirs", auto && mostly(body(texts), isLIRS):
		return l.readLIRS(ls)
	case opts.Format == "" && markup.Match(texts[0]):
		return suggestPattern(option.Errorf("line %d: %s looks like XML, or JSON that is not one object a line; write one object or key a line, "+
			"or give %s lines if each whole line is a key", ls.ahead[0].number, show(texts[0]), optFormat))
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
	return len(items) > 0 && count(items, passes)*10 >= len(items)*9
}

func count[T any](items []T, passes func(T) bool) (n int) {
	for _, item := range items {
		if passes(item) {
			n++
		}
	}
	return n
}

// skipPreamble drops the peeked lines before the given one, and says so.
func (l *reader) skipPreamble(ls *lines, number int) {
	n := count(ls.ahead, func(ln line) bool { return ln.number < number })
	if n == 1 {
		l.note("line %d (%s) skipped as a heading", ls.ahead[0].number, show(trim(ls.ahead[0].text)))
	} else if n > 1 {
		l.note("lines %d to %d skipped as headings", ls.ahead[0].number, ls.ahead[n-1].number)
	}
	ls.ahead = ls.ahead[n:]
}

// suggestPattern adds the way out to the refusal of a log.
func suggestPattern(refusal error) error {
	return option.Errorf("%v. For any other text, give %s a regular expression such as 'GET (?P<key>\\S+)'", refusal, optPattern)
}

// readPattern looks for matches in the fields of JSON lines, which have no escapes, and then in whole lines.
func (l *reader) readPattern(ls *lines, texts [][]byte) error {
	pattern := regexp.MustCompile(l.opts.Pattern)
	matches := count(texts, pattern.Match)
	if showsJSON(texts, l.opts) {
		outer := openJSON(texts, l.opts)
		for at := range outer.names {
			// A pattern may pick out a few lines, so the field need only do as well as the whole line.
			if values := outer.values(at); count(values, pattern.Match) >= max(1, matches) {
				return l.readRecords(ls, outer.around(openPattern(values, pattern), at, len(outer.names)))
			}
		}
	}
	if matches == 0 {
		return option.Errorf("%s matches none of the first %d lines, such as %s", optPattern, len(texts), show(texts[0]))
	}
	return l.readRecords(ls, openPattern(texts, pattern))
}

// openPattern makes a field of each named group.
func openPattern(texts [][]byte, pattern *regexp.Regexp) *source {
	s := &source{notes: []string{"lines that match the pattern"}, mixed: true}

	// Groups may share a name, and then make one field.
	for _, name := range pattern.SubexpNames() {
		if name != "" && !slices.Contains(s.names, name) {
			s.names = append(s.names, name)
		}
	}
	has := func(name string) string { return cell(s.names, s.named(name)) }
	s.own = Options{Weight: has("weight"), Time: has("time"), Op: has("op"), Count: has("count"), Status: has("status")}
	cells := make([][]byte, len(s.names))
	s.split = func(text []byte) ([][]byte, error) {
		groups := pattern.FindSubmatch(text)
		if groups == nil {
			return nil, errors.New("the pattern does not match")
		}
		clear(cells)
		for i, name := range pattern.SubexpNames() {
			switch at := slices.Index(s.names, name); {
			case at < 0, groups[i] == nil:
			case cells[at] == nil:
				cells[at] = groups[i]
			default:
				cells[at] = slices.Concat(cells[at], []byte{0}, groups[i])
			}
		}
		return cells, nil
	}
	return s.learn(texts)
}
