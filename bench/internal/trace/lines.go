package trace

import (
	"bufio"
	"bytes"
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
	number  int  // of the last line scanned
	cut     bool // that line was over maxRecord, and its rest is still to be passed over
	err     error

	longest int               // a longer line is bad
	bad     func(error) error // is told of a bad line, and returns nil to skip it
}

func newLines(r io.Reader, bad func(error) error) *lines {
	ls := &lines{scanner: bufio.NewScanner(r), longest: maxRecord, bad: bad}
	ls.scanner.Buffer(make([]byte, maxLine), 2*maxRecord)
	ls.scanner.Split(ls.split)
	return ls
}

// split gives just enough of an overlong line to show that it is one.
func (ls *lines) split(data []byte, atEOF bool) (int, []byte, error) {
	used, text := splitLine(data, atEOF)
	switch {
	case ls.cut && used > 0:
		ls.cut = false
		ls.number-- // the rest comes as a blank line, which is not one of the input's
		return used, data[:0], nil
	case ls.cut:
		return max(0, len(data)-1), nil, nil // the last byte may be half of a CRLF
	case used == 0 && len(data) > maxRecord+len("\r"):
		ls.cut = true
		return maxRecord + 1, data[:maxRecord+1], nil
	}
	return used, text, nil
}

// splitLine is bufio.ScanLines, for lines that may also end in a lone CR.
func splitLine(data []byte, atEOF bool) (used int, text []byte) {
	at := slices.IndexFunc(data, func(b byte) bool { return b == '\n' || b == '\r' })
	if at >= 0 && at+1 < len(data) && data[at] == '\r' && data[at+1] != '\n' {
		return at + 1, data[:at]
	}
	used, text, _ = bufio.ScanLines(data, atEOF)
	return used, text
}

// next returns a line that is valid until the next call, or false at the end or on an error.
func (ls *lines) next() (ln line, ok bool) {
	for ls.err == nil {
		if len(ls.ahead) > 0 {
			ln, ls.ahead = ls.ahead[0], ls.ahead[1:]
		} else {
			ln, ok = ls.scan()
			if !ok {
				break
			}
		}
		err := ls.check(ln)
		if err == nil {
			return ln, true
		}
		ls.err = ls.bad(err)
	}
	return line{}, false
}

func (ls *lines) check(ln line) error {
	switch {
	case len(ln.text) > ls.longest:
		return fmt.Errorf("line %d: longer than the limit of %d KiB", ln.number, ls.longest>>10)
	case bytes.IndexByte(ln.text, 0) >= 0:
		return fmt.Errorf("line %d: a NUL byte, so the file is damaged or changes its encoding here", ln.number)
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

func (ls *lines) scan() (line, bool) {
	for range maxBlanks + 1 {
		more := ls.scanner.Scan()
		ls.number++
		// The error comes first: the last line of a broken stream is only part of one.
		ls.err = ls.scanner.Err()
		if !more || ls.err != nil {
			return line{}, false
		}
		if text := ls.scanner.Bytes(); len(trim(text)) > 0 || ls.cut {
			return line{ls.number, text}, true
		}
	}
	ls.err = fmt.Errorf("line %d: more than the limit of %d blank lines in a row", ls.number, maxBlanks)
	return line{}, false
}

// peek reads the next few lines without using them up.
func (ls *lines) peek(most int) {
	for size := 0; len(ls.ahead) < most && size < maxRecord; {
		ln, ok := ls.scan()
		if !ok {
			break
		}
		size += len(ln.text)
		ls.ahead = append(ls.ahead, line{ln.number, bytes.Clone(ln.text)})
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
