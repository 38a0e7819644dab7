package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode"
	"unicode/utf8"
)

type line struct {
	number int
	text   []byte
}

// lines yields the lines that are not blank. They end in LF, CRLF or CR.
type lines struct {
	ahead   []line // read and not yet returned
	scanner *bufio.Scanner
	last    line // that was scanned
	cut     bool // that line is over maxRecord, and its rest is still to be passed over
	err     error

	longest int               // a longer line is bad
	bad     func(error) error // is told of a bad line, and returns nil to skip it
}

func newLines(r io.Reader, bad func(error) error) *lines {
	ls := &lines{scanner: bufio.NewScanner(r), longest: maxRecord, bad: bad}
	ls.scanner.Buffer(make([]byte, maxLine), 4*maxRecord)
	ls.scanner.Split(ls.split)
	return ls
}

// split is bufio.ScanLines, for lines that may also end in a lone CR. An overlong one comes in parts.
func (ls *lines) split(data []byte, atEOF bool) (int, []byte, error) {
	at := slices.IndexFunc(data, func(b byte) bool { return b == '\n' || b == '\r' })
	ls.cut = at < 0 && len(data) > maxRecord
	switch {
	case ls.cut:
		return len(data), data, nil
	case at >= 0 && at+1 < len(data) && data[at] == '\r' && data[at+1] != '\n':
		return at + 1, data[:at], nil
	}
	return bufio.ScanLines(data, atEOF)
}

// next returns a line that is valid until the next call, or false at the end or on an error.
func (ls *lines) next() (line, bool) {
	for ls.err == nil && (len(ls.ahead) > 0 || ls.scan()) {
		ln := ls.last
		if len(ls.ahead) > 0 {
			ln, ls.ahead = ls.ahead[0], ls.ahead[1:]
		}
		err := ls.check(ln)
		if err == nil {
			return ln, true
		}
		ls.err = ls.bad(onLine(ln.number, err))
	}
	return line{}, false
}

func (ls *lines) check(ln line) error {
	switch {
	case len(ln.text) > ls.longest:
		return fmt.Errorf("longer than the limit of %d KiB", ls.longest>>10)
	case bytes.IndexByte(ln.text, 0) >= 0:
		return errors.New("a NUL byte, so the file is damaged or changes its encoding here")
	}
	return nil
}

// each calls read for every line. An error from read makes that line a bad one.
func (ls *lines) each(read func(text []byte) error) error {
	for ln, ok := ls.next(); ok; ln, ok = ls.next() {
		if err := read(trim(ln.text)); err != nil {
			ls.err = ls.bad(onLine(ln.number, err))
		}
	}
	return ls.err
}

func onLine(number int, err error) error { return fmt.Errorf("line %d: %w", number, err) }

// scan moves ls.last to the next line that is not blank, if there is one.
func (ls *lines) scan() bool {
	for range maxBlanks + 1 {
		isRest := ls.cut
		more := ls.scanner.Scan()
		// The error comes first: the last line of a broken stream is only part of one.
		ls.err = ls.scanner.Err()
		if !more || ls.err != nil {
			return false
		}
		if isRest {
			continue
		}
		ls.last = line{ls.last.number + 1, ls.scanner.Bytes()}
		if len(trim(ls.last.text)) > 0 || ls.cut {
			return true
		}
	}
	ls.err = fmt.Errorf("line %d: more than the limit of %d blank lines in a row", ls.last.number, maxBlanks)
	return false
}

// peek reads the next few lines without using them up.
func (ls *lines) peek(most int) {
	for size := 0; len(ls.ahead) < most && size < maxRecord && ls.scan(); size += len(ls.last.text) {
		ls.ahead = append(ls.ahead, line{ls.last.number, bytes.Clone(ls.last.text)})
	}
}

// sample returns the peeked lines, without those that next will call bad.
func (ls *lines) sample() []line {
	return slices.DeleteFunc(slices.Clone(ls.ahead), func(ln line) bool { return ls.check(ln) != nil })
}

// isPadding covers white space, byte-order marks (files get joined end to end),
// zero-width spaces and the DOS end-of-file mark.
func isPadding(r rune) bool {
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a'
}

func trim(text []byte) []byte {
	visible := func(b byte) bool { return b > ' ' && b < utf8.RuneSelf }
	if len(text) == 0 || visible(text[0]) && visible(text[len(text)-1]) {
		return text
	}
	return bytes.TrimFunc(text, isPadding)
}
