package trace

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
)

// A walker calls visit with each name and value on a line. They are valid during the call.
type walker func(text []byte, visit func(name, value []byte)) error

// readPairs reads a format whose lines name their own fields. If ordered, a field
// may also be picked by its place on the line.
func (l *reader) readPairs(ls *lines, title string, walk walker, ordered bool) error {
	r := &records{title: title, sparse: true}
	slots := map[string]int{}
	for _, ln := range ls.sample() {
		_ = walk(trim(ln.text), func(name, _ []byte) { // a bad line is reported when it is read
			if _, ok := slots[string(name)]; !ok && len(slots) < maxCells {
				slots[string(name)] = len(r.names)
				r.names = append(r.names, string(name))
			}
		})
	}
	var cells [][]byte
	visit := func(name, value []byte) {
		if at, ok := slots[string(name)]; ok {
			cells[at] = value
		}
		if ordered && len(cells) < 2*maxCells {
			cells = append(cells, value)
		}
	}
	r.split = func(text []byte) ([][]byte, error) {
		cells = blankCells(cells, len(r.names))
		err := walk(text, visit)
		return cells, err
	}
	return l.readRecords(ls, r)
}

func isObject(text []byte) bool { return text[0] == '{' && json.Valid(text) }

func (l *reader) readJSON(ls *lines) error {
	path := make([]byte, 0, 256)
	return l.readPairs(ls, "JSON Lines", func(text []byte, visit func(name, value []byte)) error {
		if !isObject(text) {
			return fmt.Errorf("%s is not a JSON object", show(text))
		}
		walkObject(text, path, 0, visit)
		return nil
	}, false)
}

// walkObject visits the members of valid JSON, and those of objects within it under
// names such as request.uri. Decoding each line into a map takes several times as long.
func walkObject(object, path []byte, depth int, visit func(name, value []byte)) {
	const deepest = 8
	for rest := object[1:]; ; {
		if rest = bytes.TrimLeft(rest, ", \t"); rest[0] == '}' {
			return
		}
		var name, value []byte
		name, rest = cutJSON(rest)
		value, rest = cutJSON(bytes.TrimLeft(rest, ": \t"))
		full := append(path, jsonText(name)...)
		visit(full, jsonText(value))
		if value[0] == '{' && depth < deepest {
			walkObject(value, append(full, '.'), depth+1, visit)
		}
	}
}

// cutJSON splits valid JSON after its first value.
func cutJSON(text []byte) (value, rest []byte) {
	depth := 0
	for at := 0; ; at++ {
		switch text[at] {
		case '"':
			for at++; text[at] != '"'; at++ {
				if text[at] == '\\' {
					at++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		default:
			if depth == 0 {
				at = bytes.IndexAny(text, ",} \t") - 1
			}
		}
		if depth == 0 {
			return text[:at+1], text[at+1:]
		}
	}
}

// jsonText returns a string's content, nothing for null, and any other value as it is written.
func jsonText(value []byte) []byte {
	var text string
	switch {
	case string(value) == "null":
		return nil
	case value[0] != '"':
		return value
	case bytes.IndexByte(value, '\\') >= 0 && json.Unmarshal(value, &text) == nil:
		return []byte(text)
	}
	return value[1 : len(value)-1]
}

// showsLogfmt asks for lines of nothing but pairs, or else for a pair that Key names.
// A Key that numbers a column past the last pair must be counting words, as in a table.
func showsLogfmt(sample []line, opts Options) bool {
	column, _ := strconv.Atoi(opts.Key)
	return most(func(text []byte) bool {
		pairs, named := 0, false
		bare, err := walkLogfmt(text, func(name, _ []byte) {
			pairs, named = pairs+1, named || bytes.EqualFold(name, []byte(opts.Key))
		})
		return err == nil && (pairs >= max(2, column) && bare == 0 || named)
	})(sample, opts)
}

func (l *reader) readLogfmt(ls *lines) error {
	return l.readPairs(ls, "logfmt", func(text []byte, visit func(name, value []byte)) error {
		_, err := walkLogfmt(text, visit)
		return err
	}, true)
}

// Go's log package, and so slog's default handler, starts a line with the time.
var logPrefix = regexp.MustCompile(`^\d{4}/\d\d/\d\d \d\d:\d\d:\d\d(\.\d+)?`)

// walkLogfmt visits the name=value pairs of a line, and counts its other words.
func walkLogfmt(text []byte, visit func(name, value []byte)) (bare int, err error) {
	rest, pairs := text, 0
	if text[0] == '2' {
		if stamp := logPrefix.Find(text); stamp != nil {
			visit([]byte("time"), stamp)
			rest, pairs = skipGap(text[len(stamp):]), 1
		}
	}
	for len(rest) > 0 {
		n := 0
		for n < len(rest) && isNameByte(rest[n]) {
			n++
		}
		if n == 0 || n == len(rest) || rest[n] != '=' {
			_, rest, _ = cutWord(rest)
			bare++
			continue
		}
		name, quoted := rest[:n], n+1 < len(rest) && rest[n+1] == '"'
		var value []byte
		if value, rest, err = cutWord(rest[n+1:]); err != nil {
			return 0, err
		}
		if quoted && bytes.IndexByte(value, '\\') >= 0 {
			if plain, err := strconv.Unquote(`"` + string(value) + `"`); err == nil {
				value = []byte(plain)
			}
		}
		visit(name, value)
		pairs++
	}
	if pairs == 0 {
		return 0, fmt.Errorf("%s has no name=value pair", show(text))
	}
	return bare, nil
}

func isNameByte(b byte) bool {
	return b >= 0x80 || 'a' <= b|0x20 && b|0x20 <= 'z' || '0' <= b && b <= '9' || b == '_' || b == '.' || b == '-' || b == '@'
}
