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

// This file reads the research traces that are text: LIRS, ARC and Twitter's.

// skipHeadings drops the lines above the first one that is data, or is all
// figures and so more likely damaged data than a title.
func (l *reader) skipHeadings(ls *lines, isData func([]byte) bool) {
	top := ls.ahead[:min(len(ls.ahead), maxPreamble+1)]
	l.skipPreamble(ls, cell(top, slices.IndexFunc(top, func(ln line) bool {
		text := trim(ln.text)
		return isData(text) || shapeOf(text).has(noLetter) && isInteger(text[:1])
	})).number)
}

// isLIRS is true of an integer, and of the separators between them.
func isLIRS(text []byte) bool {
	key := unquoted(text)
	return len(key) == 0 || string(key) == "*" || isInteger(key)
}

// readLIRS reads one integer a line. They are hashed as text, so that an
// identifier of any length will do, and equals the same one in a table.
func (l *reader) readLIRS(ls *lines) error {
	l.note("one integer key a line")
	l.skipHeadings(ls, isLIRS)
	return ls.each(func(text []byte) error {
		if key := unquoted(text); isInteger(key) {
			return l.addLine(event{key: xxhash.Sum64(key)}, 1)
		} else if !isLIRS(text) {
			return option.Errorf("%s is not an integer; remove it, or give %s lines if every line is a key", show(key), optFormat)
		}
		return nil
	})
}

// arcFields returns a line's start, count, unused field and request number, or nil.
func arcFields(text []byte) (fields []uint64) {
	words := bytes.Fields(text)
	for _, word := range words {
		value, err := strconv.ParseUint(string(word), 10, 64)
		if err != nil || len(words) != 4 {
			return nil
		}
		fields = append(fields, value)
	}
	return fields
}

func isARC(text []byte) bool { return arcFields(text) != nil }

// looksARC asks for more than four numbers a line, which any table might have:
// they are set apart by spaces, and the last numbers the lines, or is left at zero
// together with the third.
func looksARC(texts [][]byte) bool {
	var previous []uint64
	follows := func(text []byte) bool {
		f, before := arcFields(text), previous
		previous = f
		return f[2] == 0 && f[3] == 0 || before == nil || f[3] == before[3]+1
	}
	return mostly(body(texts), func(text []byte) bool { return isARC(text) && !bytes.ContainsRune(text, '\t') }) &&
		mostly(slices.DeleteFunc(slices.Clone(texts), func(text []byte) bool { return !isARC(text) }), follows)
}

func (l *reader) readARC(ls *lines) error {
	l.note("ARC format")
	l.skipHeadings(ls, isARC)
	return ls.each(func(text []byte) (err error) {
		fields := arcFields(text)
		start, count := cell(fields, 0), cell(fields, 1)
		switch {
		case fields == nil:
			return fmt.Errorf("an ARC line is four whole numbers below 2^64, got %s", show(text))
		case count < 1 || count > maxRun:
			return fmt.Errorf("an ARC count must be from 1 to the limit of %d, got %d", maxRun, count)
		case start > math.MaxUint64-(count-1):
			return errors.New("the keys run past 2^64")
		}
		l.Lines.count(Get)
		for i := uint64(0); i < count && err == nil; i++ {
			err = l.add(event{key: start + i})
		}
		return err
	})
}

// showsTwitter leaves a file with a header to be read as a table.
func showsTwitter(texts [][]byte, opts Options) bool {
	return len(openTwitter(texts[:1], opts).sample) == 1 && len(openTwitter(texts, opts).sample)*2 > len(texts)
}

// openTwitter opens one of Twitter's cache traces, which have no header and no quoting.
// The field bytes is the key's size and the value's together.
func openTwitter(texts [][]byte, _ Options) *source {
	const stamp, key, keySize, valueSize, op, ttl, size = 0, 1, 2, 3, 5, 6, 7
	names := []string{"time", "key", "key_size", "value_size", "client", "op", "ttl", "bytes"}
	s := &source{notes: []string{"a Twitter cache trace"}, names: names, own: Options{Time: "time:s", Op: "op"}}
	cells := make([][]byte, len(names), 2*len(names))
	s.split = func(text []byte) ([][]byte, error) {
		first, rest, _ := bytes.Cut(text, []byte(","))
		for i := ttl; i > key; i-- { // from the end, since a key may hold commas
			at := bytes.LastIndexByte(rest, ',')
			cells[i], rest = trim(rest[at+1:]), rest[:max(at, 0)]
		}
		cells[stamp], cells[key] = trim(first), unquoted(rest)
		keyBytes, keyOK := parseWhole(cells[keySize], MaxWeight)
		valueBytes, valueOK := parseWhole(cells[valueSize], MaxWeight)
		if _, known := parseOp(cells[op], false); !known || !keyOK || !valueOK || !isInteger(cells[stamp]) || !isInteger(cells[ttl]) {
			return nil, fmt.Errorf("%s is not time,key,key size,value size,client,operation,TTL", show(text))
		}
		if valueBytes == 0 { // a miss
			keyBytes = 0
		}
		cells[size] = strconv.AppendInt(cells[size][:0], keyBytes+valueBytes, 10)
		return append(cells, cells[:size]...), nil
	}
	return s.learn(texts)
}
