// Package trace reads access logs. The comment on bench.ReadTrace has the formats and limits.
//
// Input passes through decompress.go, then encoding.go. Binary input ends in
// binary.go. Text is cut up by lines.go, and text.go tells its format
// from the first lines. A format is a source, which cuts each line into cells. If a cell
// holds another log, wrapper.go adds that log's cells. fields.go turns the cells into
// an event. log.go keeps the events, sample.go chooses which, and finish.go puts them
// in order and fills in what the lines left out.
package trace

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// The limits that a caller can also meet with a trace built by hand.
const (
	MaxRequests       = 50_000_000 // that are held at once
	MaxWeight   int64 = 1 << 36    // MaxRequests of these add up within an int64
)

const (
	maxLine   = 64 << 10 // of a table or a list of keys
	maxRecord = 4 << 20  // a line of any other log, which may hold a whole value
	maxBlanks = 1 << 20  // blank lines in a row
	maxRun    = 1 << 20  // requests that one line stands for
	maxWindow = 128 << 20

	// Past freeBytes, input may expand by maxExpansion. Deflate tops out near 1,000.
	freeBytes    = 32 << 20
	maxExpansion = 500

	headBytes = 256 << 10 // what encodings and binary formats are told from
)

const (
	optFormat   option.Name = "Format"
	optKey      option.Name = "Key"
	optWeight   option.Name = "Weight"
	optTime     option.Name = "Time"
	optOp       option.Name = "Op"
	optCount    option.Name = "Count"
	optLoadTime option.Name = "LoadTime"
	optStatus   option.Name = "Status"
	optPattern  option.Name = "Pattern"
	optSkipBad  option.Name = "SkipBad"
	optSample   option.Name = "Sample"
	optMemory   option.Name = "Memory"
)

var (
	keysOnly = []string{"lines", "arc", "lirs", "u32", "u64"}
	formats  = append([]string{"csv", "tsv", "access", "elb", "w3c", "jsonl", "logfmt", "redis", "twitter", "oracle", "cortado"}, keysOnly...)
)

// none, in place of a field's name, leaves out a field that would be found unasked.
const none = "none"

// Options mirrors bench.ReadOptions.
type Options struct {
	Format                    string
	Key, Weight               string
	Time, Op, Count, LoadTime string
	SkipBad                   bool
	Sample                    float64
	Memory                    int64
	Pattern, Status           string
}

type fieldOption struct {
	name  option.Name
	value string
}

// fields returns the options that pick a field.
func (o Options) fields() []fieldOption {
	all := []fieldOption{{optKey, o.Key}, {optWeight, o.Weight}, {optTime, o.Time}, {optOp, o.Op}, {optCount, o.Count}, {optLoadTime, o.LoadTime}, {optStatus, o.Status}}
	return slices.DeleteFunc(all, func(f fieldOption) bool {
		return f.value == "" || f.value == none && f.name != optKey && f.name != optWeight
	})
}

// Validate returns an error that names the first bad field.
func (o Options) Validate() error {
	switch pattern, err := regexp.Compile(o.Pattern); {
	case err != nil:
		return option.Errorf("%s must be a regular expression: %v", optPattern, err)
	case o.Pattern != "" && o.Key == "" && pattern.SubexpIndex("key") < 0:
		return option.Errorf("%s must have a group named key, as in (?P<key>\\S+), got %s", optPattern, show(o.Pattern))
	case o.Pattern != "" && o.Format != "":
		return option.Errorf("%s is a format of its own, so leave out %s", optPattern, optFormat)
	case o.Format != "" && !slices.Contains(formats, o.Format):
		return option.Errorf("%s must be one of %s, got %q", optFormat, strings.Join(formats, ", "), o.Format)
	case !(o.Sample >= 0 && o.Sample <= 1):
		return option.Errorf("%s must be a share of the keys, from 0 to 1, got %v", optSample, o.Sample)
	case o.Memory != 0 && o.Memory < minMemory:
		return option.Errorf("%s must be at least %d MB, got %d bytes", optMemory, minMemory/1_000_000, o.Memory)
	}
	for _, f := range o.fields() {
		if n, err := strconv.Atoi(f.value); err == nil && n < 1 {
			return option.Errorf("%s must be a column's name or its number from 1, got %d", f.name, n)
		}
		if slices.Contains(keysOnly, o.Format) {
			return option.Errorf("%s picks a column, but %s %s has none", f.name, optFormat, o.Format)
		}
	}
	return nil
}

// reader is one call of Read.
type reader struct {
	*Log
	opts Options
	sampler
	doubts
	firstBad error
	zeros    int              // weights of 0 that count as 1
	ignored  map[string]int64 // lines that are no request, write or delete, by their operation
}

var errEmpty = errors.New("no requests found")

// Read reads r to its end. The options must be valid.
func Read(r io.Reader, opts Options) (*Log, error) { return newReader(opts).read(r) }

func newReader(opts Options) *reader {
	return &reader{Log: &Log{Keys: []uint64{}, Rate: 1}, opts: opts, sampler: newSampler(opts), ignored: map[string]int64{}}
}

func (l *reader) read(r io.Reader) (*Log, error) {
	if err := l.parse(r); err != nil {
		return nil, err
	}
	return l.Log, l.finish()
}

func (l *reader) parse(r io.Reader) error {
	r, err := l.decompress(r)
	if err != nil {
		return err
	}
	in := bufio.NewReaderSize(r, headBytes)
	head, err := in.Peek(headBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	switch format := l.opts.Format; {
	case format == "u32":
		return l.readBinary(in, head, 4)
	case format == "u64":
		return l.readBinary(in, head, 8)
	case format == "oracle", format == "" && showsOracle(head):
		return l.readOracle(in)
	}
	if err := foreign(head); err != nil {
		return err
	}
	if text, ok := l.decode(in, head); ok {
		ls := newLines(text, l.bad)
		err := l.readText(ls)
		return cmp.Or(ls.err, err) // ls.err is the cause of whatever else went wrong
	}
	if l.opts.Format != "" || l.opts.Pattern != "" || len(l.opts.fields()) > 0 {
		return errNotText
	}
	return l.readBinary(in, head, 0)
}

// useFixed checks the options of a format that has a reader of its own. Its fields
// cannot be chosen, but each may be named, and any but the key left out.
func (l *reader) useFixed(title string, own Options, otherNames ...fieldOption) error {
	l.note("%s", title)
	has := append(own.fields(), otherNames...)
	for _, f := range l.opts.fields() {
		if !slices.Contains(has, fieldOption{f.name, strings.ToLower(f.value)}) {
			at := slices.IndexFunc(has, func(own fieldOption) bool { return own.name == f.name })
			return option.Errorf("this is %s, where %s can only be %s, got %s", title, f.name, cmp.Or(cell(has, at).value, "left out"), show(f.value))
		}
	}
	if l.opts.Op == none && own.Op != "" {
		return option.Errorf("this is %s, which cannot be read with %s %s", title, optOp, none)
	}
	l.use(l.opts.Weight != "", l.opts.Time != none, own.LoadTime != "" && l.opts.LoadTime != none)
	return nil
}

// fatal is an error that no line is to blame for, so that SkipBad does not pass over it.
type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

// damaged is the error of a line that starts a record, and so is no other kind of output.
type damaged struct{ error }

// passOver counts a line that a format has refused, if it is other output such as a
// container has between its records. Otherwise it returns the refusal.
func (l *reader) passOver(refusal error) error {
	if errors.As(refusal, new(damaged)) {
		return refusal
	}
	return l.ignore("of another kind")
}

// bad returns the error of a bad line, or counts the line and returns nil.
func (l *reader) bad(err error) error {
	switch {
	case errors.As(err, new(fatal)):
		return err
	case !l.opts.SkipBad:
		return option.Errorf("%v (%s skips bad lines)", err, optSkipBad)
	}
	l.Lines.Bad++
	if l.firstBad == nil {
		l.firstBad = err
	}
	return nil
}

func (l *Log) note(format string, args ...any) {
	l.Notes = append(l.Notes, fmt.Sprintf(format, args...))
}

func (l *Log) noteCount(what string, n int) {
	if n > 0 {
		l.note("%s: %d", what, n)
	}
}

func (l *Log) warn(format string, args ...any) {
	l.Warnings = append(l.Warnings, fmt.Sprintf(format, args...))
}

// show quotes the user's text for a message, cut to a readable length.
func show[T string | []byte](text T) string {
	const most = 60
	if len(text) > most {
		return fmt.Sprintf("%q...", text[:most])
	}
	return fmt.Sprintf("%q", text)
}
