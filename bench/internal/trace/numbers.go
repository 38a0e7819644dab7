package trace

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// skipHeadings drops the lines above the first one that is data, or is all
// figures and so more likely damaged data than a title.
func (l *reader) skipHeadings(ls *lines, isData func(line) bool) {
	top := ls.ahead[:min(len(ls.ahead), maxPreamble+1)]
	if at := slices.IndexFunc(top, func(ln line) bool {
		return isData(ln) || shapeOf(trim(ln.text))&hasLetter == 0 && isInteger(trim(ln.text)[:1])
	}); at > 0 {
		l.skipPreamble(ls, top[at].number)
	}
}

// lirsKey returns the key on a line, which is empty for a separator.
func lirsKey(ln line) (key []byte, ok bool) {
	key = unquoted(ln.text)
	if len(key) == 0 || string(key) == "*" {
		return nil, true
	}
	return key, isInteger(key)
}

func isLIRS(ln line) bool {
	_, ok := lirsKey(ln)
	return ok
}

func looksLIRS(sample []line) bool { return mostly(body(sample), isLIRS) }

// readLIRS reads one integer a line. They are hashed as text, so that an
// identifier of any length will do, and equals the same one in a table.
func (l *reader) readLIRS(ls *lines) error {
	l.note("one integer key a line")
	l.skipHeadings(ls, isLIRS)
	return ls.each(func(text []byte) error {
		key, ok := lirsKey(line{text: text})
		if !ok {
			return option.Errorf("%s is not an integer; remove it, or give %s lines if every line is a key", show(key), optFormat)
		}
		if len(key) == 0 {
			return nil
		}
		return l.addLine(event{key: xxhash.Sum64(key)}, 1)
	})
}

// arcFields returns a line's start, count, unused field and request number.
func arcFields(ln line) (fields [4]uint64, ok bool) {
	n := 0
	for field := range bytes.FieldsSeq(trim(ln.text)) {
		value, err := strconv.ParseUint(string(field), 10, 64)
		if err != nil || n == len(fields) {
			return fields, false
		}
		fields[n] = value
		n++
	}
	return fields, n == len(fields)
}

func isARC(ln line) bool {
	_, ok := arcFields(ln)
	return ok
}

// looksARC asks for more than four numbers a line, which any table might have:
// they are set apart by spaces, and the last numbers the lines, or is left at zero
// together with the third.
func looksARC(sample []line) bool {
	rest := body(sample)
	if !mostly(rest, func(ln line) bool { return isARC(ln) && !bytes.ContainsRune(trim(ln.text), '\t') }) {
		return false
	}
	var steps []bool
	var previous [4]uint64
	for _, ln := range sample {
		if f, ok := arcFields(ln); ok {
			steps = append(steps, f[2] == 0 && f[3] == 0 || steps == nil || f[3] == previous[3]+1)
			previous = f
		}
	}
	return mostly(steps, func(ok bool) bool { return ok })
}

func (l *reader) readARC(ls *lines) error {
	l.note("ARC format")
	l.skipHeadings(ls, isARC)
	return ls.each(func(text []byte) error {
		fields, ok := arcFields(line{text: text})
		start, count := fields[0], fields[1]
		switch {
		case !ok:
			return fmt.Errorf("an ARC line is four whole numbers below 2^64, got %s", show(text))
		case count < 1 || count > maxRun:
			return fmt.Errorf("an ARC count must be from 1 to the limit of %d, got %d", maxRun, count)
		case start > math.MaxUint64-(count-1):
			return errors.New("the keys run past 2^64")
		}
		l.Lines.count(Get)
		for i := range count {
			if err := l.add(event{key: start + i}); err != nil {
				return err
			}
		}
		return nil
	})
}
