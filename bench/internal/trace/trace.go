// Package trace reads access logs. Package bench documents the formats and limits.
//
// Input passes through decompress.go, then encoding.go. Binary keys end in
// binary.go. Text is cut up by lines.go and cells.go, its form is told from its
// first lines by text.go, layout.go and header.go, and numbers.go or table.go reads it.
package trace

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// The limits that a caller can also meet with a trace built by hand.
const (
	MaxRequests       = 50_000_000
	MaxWeight   int64 = 1 << 36 // MaxRequests of these add up within an int64
)

const (
	maxLine   = 64 << 10
	maxBlanks = 1 << 20 // blank lines in a row
	maxRun    = 1 << 20 // keys that one ARC line stands for
	maxBytes  = 8 << 30 // after decompression
	maxWindow = 128 << 20

	// Past freeBytes, input may expand by maxExpansion. Deflate tops out near 1,000.
	freeBytes    = 32 << 20
	maxExpansion = 500

	headBytes = 256 << 10 // what encodings and binary formats are told from
)

const (
	optFormat option.Name = "Format"
	optKey    option.Name = "Key"
	optWeight option.Name = "Weight"
)

var formats = []string{"lines", "csv", "tsv", "arc", "lirs", "u32", "u64"}

// Options mirrors bench.ReadOptions.
type Options struct{ Format, Key, Weight string }

// Validate returns an error that names the first bad field.
func (o Options) Validate() error {
	if o.Format != "" && !slices.Contains(formats, o.Format) {
		return option.Errorf("%s must be one of %s, got %q", optFormat, strings.Join(formats, ", "), o.Format)
	}
	for _, c := range []struct {
		name  option.Name
		value string
	}{{optKey, o.Key}, {optWeight, o.Weight}} {
		if n, err := strconv.Atoi(c.value); err == nil && n < 1 {
			return option.Errorf("%s must be a column's name or its number from 1, got %d", c.name, n)
		}
		if c.value != "" && !o.mayBeTable() {
			return option.Errorf("%s picks a column, but %s %s has none", c.name, optFormat, o.Format)
		}
	}
	return nil
}

func (o Options) mayBeTable() bool { return o.Format == "" || o.Format == "csv" || o.Format == "tsv" }

// Log is what was read.
type Log struct {
	Keys    []uint64
	Weights []int64  // nil, or one for each key
	Notes   []string // every decision made about the input, for the user to check

	limit int // of requests
}

var errEmpty = errors.New("no requests found")

// Read reads r to its end. The options must be valid.
func Read(r io.Reader, opts Options) (*Log, error) { return read(r, opts, MaxRequests) }

func read(r io.Reader, opts Options, limit int) (*Log, error) {
	log := &Log{limit: limit}
	plain, release, err := log.decompress(r)
	if err != nil {
		return nil, err
	}
	defer release()
	if err := log.parse(plain, opts); err != nil {
		return nil, err
	}
	if len(log.Keys) == 0 {
		return nil, errEmpty
	}
	return log, nil
}

func (l *Log) parse(r io.Reader, opts Options) error {
	switch opts.Format {
	case "u32":
		return l.readBinary(r, 4)
	case "u64":
		return l.readBinary(r, 8)
	}
	in := bufio.NewReaderSize(r, headBytes)
	head, err := in.Peek(headBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if err := foreign(head); err != nil {
		return err
	}
	if text, ok := l.decode(in, head); ok {
		return l.readText(newLines(text), opts)
	}
	if opts != (Options{}) {
		return option.Errorf("the input is not text; for binary keys give only %s u32 or %[1]s u64", optFormat)
	}
	width := keyWidth(head)
	if width == 0 {
		return option.Errorf("the input is not text, and its content does not show a key width; "+
			"for binary keys give %s u32 or %[1]s u64", optFormat)
	}
	err = l.readBinary(in, width)
	l.note("width told from how the keys repeat")
	return err
}

func (l *Log) add(key uint64) error {
	if len(l.Keys) == l.limit {
		return fmt.Errorf("more than the limit of %d requests; replay a part of the trace", l.limit)
	}
	if len(l.Keys) == cap(l.Keys) {
		// append grows by a quarter, which copies a long trace five times over.
		l.Keys = slices.Grow(l.Keys, min(len(l.Keys), l.limit-len(l.Keys)))
	}
	l.Keys = append(l.Keys, key)
	return nil
}

func (l *Log) note(format string, args ...any) {
	l.Notes = append(l.Notes, fmt.Sprintf(format, args...))
}

// show quotes the user's text for a message, cut to a readable length.
func show[T string | []byte](text T) string {
	const most = 60
	if len(text) > most {
		return fmt.Sprintf("%q...", text[:most])
	}
	return fmt.Sprintf("%q", text)
}
