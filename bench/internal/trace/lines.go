package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode"
	"unicode/utf8"
)

type line struct {
	number int
	text   []byte
}

// lines yields the lines that are not blank. They end in LF, CRLF or CR.
type lines struct {
	ahead   []line         // read by peek and not yet returned
	scanner *bufio.Scanner // nil when ahead is all there is
	number  int            // of the last line scanned
	err     error
}

func newLines(r io.Reader) *lines {
	s := bufio.NewScanner(r)
	s.Buffer(nil, maxLine+len("\r\n"))
	s.Split(splitLine)
	return &lines{scanner: s}
}

var errNUL = errors.New("a NUL byte, so the file is damaged or changes its encoding here")

func splitLine(data []byte, atEOF bool) (int, []byte, error) {
	for i, b := range data {
		switch {
		case b > '\r':
		case b == 0:
			return 0, nil, errNUL
		case b == '\n':
			return i + 1, data[:i], nil
		case b != '\r':
		case i+1 == len(data) && !atEOF:
			return 0, nil, nil // an LF may follow
		case i+1 < len(data) && data[i+1] == '\n':
			return i + 2, data[:i], nil
		default:
			return i + 1, data[:i], nil
		}
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

// next returns a line that is valid until the next call, or false at the end or on an error.
func (ls *lines) next() (line, bool) {
	if len(ls.ahead) > 0 {
		ln := ls.ahead[0]
		ls.ahead = ls.ahead[1:]
		return ln, true
	}
	return ls.scan()
}

func (ls *lines) scan() (line, bool) {
	if ls.scanner == nil || ls.err != nil {
		return line{}, false
	}
	for range maxBlanks + 1 {
		more := ls.scanner.Scan()
		ls.number++
		text := ls.scanner.Bytes()
		// The error comes first: the last line of a broken stream is only part of one.
		switch err := ls.scanner.Err(); {
		case errors.Is(err, bufio.ErrTooLong), more && len(text) > maxLine:
			ls.err = fmt.Errorf("line %d: longer than the limit of %d KiB", ls.number, maxLine>>10)
		case errors.Is(err, errNUL):
			ls.err = fmt.Errorf("line %d: %w", ls.number, err)
		case err != nil:
			ls.err = err
		case more && len(trim(text)) == 0:
			continue
		}
		return line{ls.number, text}, more && ls.err == nil
	}
	ls.err = fmt.Errorf("line %d: more than the limit of %d blank lines in a row", ls.number, maxBlanks)
	return line{}, false
}

// peek returns the first lines without using them up.
func (ls *lines) peek() []line {
	const most = 1000
	for size := 0; len(ls.ahead) < most && size < 64*maxLine; {
		ln, ok := ls.scan()
		if !ok {
			break
		}
		size += len(ln.text)
		ls.ahead = append(ls.ahead, line{ln.number, bytes.Clone(ln.text)})
	}
	return ls.ahead
}

// skipTo drops the peeked lines before the given one.
func (ls *lines) skipTo(number int) {
	for len(ls.ahead) > 0 && ls.ahead[0].number < number {
		ls.ahead = ls.ahead[1:]
	}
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
