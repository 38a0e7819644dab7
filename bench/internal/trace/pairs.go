package trace

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/buger/jsonparser"
	"github.com/dustin/go-humanize/english"
)

// This file reads the formats that give each value a name: JSON, logfmt and W3C logs.

// A walker calls visit with each name and value on a line, and returns the prefix that
// comes before them. The names are valid during the call.
type walker func(text []byte, visit func(name, value []byte)) (prefix []byte, err error)

// prefixTime names the field that has a time from the prefix, as kubectl and syslog add.
const prefixTime = "prefix_time"

// openPairs opens a format whose lines name their own fields. If ordered, a field
// may also be picked by its place on the line.
func openPairs(texts [][]byte, title string, ordered bool, walk walker) *source {
	s := &source{notes: []string{title}, names: []string{""}, sparse: true}
	slots := map[string]int{}
	var cells, words [][]byte
	var stamp []byte
	timeIn := func(prefix []byte) []byte {
		words = appendWords(words[:0], prefix)
		stamp, _ = appendTime(stamp[:0], words)
		return stamp
	}
	prefixed := 0
	for _, text := range texts {
		prefix, _ := walk(text, func(name, _ []byte) {
			if name != nil && slots[string(name)] == 0 && len(slots) < maxCells {
				slots[string(name)] = len(s.names)
				s.names = append(s.names, string(name))
			}
		})
		if len(prefix) > 0 {
			prefixed++
		}
		if len(timeIn(prefix)) > 0 {
			s.names[0] = prefixTime
		}
	}
	s.mixed = prefixed*2 > len(texts)
	if s.mixed {
		s.notes[0] += " after a prefix"
	}
	visit := func(name, value []byte) {
		if at := slots[string(name)]; at > 0 {
			cells[at] = value
		}
		if ordered && name != nil && len(cells) < 2*maxCells {
			cells = append(cells, value)
		}
	}
	s.split = func(text []byte) ([][]byte, error) {
		cells = blankCells(cells, len(s.names))
		prefix, err := walk(text, visit)
		cells[0] = timeIn(prefix)
		return cells, err
	}
	return s.learn(texts)
}

var showsJSON = most(func(text []byte) bool { _, err := objectStart(text); return err == nil })

func openJSON(texts [][]byte, _ Options) *source {
	return openPairs(texts, "JSON Lines", false, walkJSON)
}

var errNotJSON = errors.New("not a JSON object")

// objectStart returns where the JSON object that ends a line starts. A prefix ends
// in a space and has no quote, or else the object is a part of some other log.
func objectStart(text []byte) (int, error) {
	at := bytes.IndexAny(text, `{"`)
	switch {
	case at < 0 || text[at] != '{' || at > 0 && !isGap(text[at-1]):
	case json.Valid(text[at:]):
		return at, nil
	case cell(text, at+1) == '"' && json.NewDecoder(bytes.NewReader(text[at:])).Decode(new(json.RawMessage)) != nil:
		return 0, damaged{errNotJSON}
	}
	return 0, errNotJSON
}

func walkJSON(text []byte, visit func(name, value []byte)) ([]byte, error) {
	at, err := objectStart(text)
	if err != nil {
		return nil, fmt.Errorf("%s is %w", show(text), err)
	}
	return text[:at], walkObject(text[at:], make([]byte, 0, 64), 0, visit)
}

// walkObject visits the members of an object, and those of objects within it under names
// such as request.uri. A string gives its content, and null gives nothing.
func walkObject(object, path []byte, depth int, visit func(name, value []byte)) error {
	const deepest = 8
	return jsonparser.ObjectEach(object, func(name, value []byte, kind jsonparser.ValueType, _ int) error {
		switch kind {
		case jsonparser.Null:
			value = nil
		case jsonparser.String:
			if plain, err := jsonparser.Unescape(value, nil); err == nil {
				value = plain
			}
		}
		full := append(path, name...)
		visit(full, value)
		if kind != jsonparser.Object || depth == deepest {
			return nil
		}
		return walkObject(value, append(full, '.'), depth+1, visit)
	})
}

func openLogfmt(texts [][]byte, _ Options) *source {
	return openPairs(texts, "logfmt", true, walkLogfmt)
}

// showsLogfmt asks for lines of nothing but pairs, or else for a pair that is the key.
// A Key that numbers a column past the last pair must be counting words, as in a table.
func showsLogfmt(texts [][]byte, opts Options) bool {
	column, _ := strconv.Atoi(opts.Key)
	keys := strings.Split(opts.Key, ",")
	if opts.Key == "" {
		keys = keyNames
	}
	return most(func(text []byte) bool {
		words, bare, named := 0, false, false
		prefix, err := walkLogfmt(text, func(name, _ []byte) {
			words, bare = words+1, bare || name == nil
			named = named || slices.ContainsFunc(keys, func(key string) bool { return strings.EqualFold(key, string(name)) })
		})
		inQuotes := bytes.Count(prefix, []byte(`"`))%2 == 1 // the pairs are a cell of a table
		return err == nil && !inQuotes && (words >= max(2, column) && !bare || named && (opts.Key != "" || bare))
	})(texts, opts)
}

// Go's log package, and so slog's default handler, starts a line with the time.
var goLogTime = regexp.MustCompile(`^\d{4}/\d\d/\d\d \d\d:\d\d:\d\d(\.\d+)?`)

// walkLogfmt visits the name=value pairs of a line. Any other word has no name.
func walkLogfmt(text []byte, visit func(name, value []byte)) (prefix []byte, err error) {
	rest, pairs := text, 0
	if cell(text, 0) == '2' {
		if stamp := goLogTime.Find(text); stamp != nil {
			visit([]byte("time"), stamp)
			rest, pairs = skipGap(text[len(stamp):]), 1
		}
	}
	for len(rest) > 0 {
		n := slices.IndexFunc(rest, endsName)
		if n <= 0 || rest[n] != '=' {
			_, rest, _ = cutWord(rest)
			visit(nil, nil)
			continue
		}
		if pairs == 0 {
			prefix = text[:len(text)-len(rest)]
		}
		name, quoted := rest[:n], cell(rest, n+1) == '"'
		var value []byte
		value, rest, err = cutWord(rest[n+1:])
		if err != nil {
			return nil, damaged{err}
		}
		if quoted {
			value = unescaped(value)
		}
		visit(name, value)
		pairs++
	}
	if pairs == 0 {
		return nil, fmt.Errorf("%s has no name=value pair", show(text))
	}
	return prefix, nil
}

func endsName(b byte) bool {
	return b < 0x80 && !isLetter(b) && !isDigit(b) && !strings.ContainsRune("_.-@", rune(b))
}

// fieldsMark starts a line that names the columns of the lines below it, as
// CloudFront, IIS and Zeek write. The line may come again with other names.
var fieldsMark = regexp.MustCompile(`^#(Fields:|fields\t)`)

func showsW3C(texts [][]byte, _ Options) bool { return slices.ContainsFunc(texts, fieldsMark.Match) }

// errComment is for a line that is part of a format, and not a record.
var errComment = errors.New("a comment")

func openW3C(texts [][]byte, opts Options) *source {
	var names []string // of the last #Fields line
	var columns [][]byte
	keyIsURL := strings.Contains(cmp.Or(strings.ToLower(opts.Key), "url"), "url")
	s := openPairs(texts, "a log with a #Fields line", true, func(text []byte, visit func(name, value []byte)) ([]byte, error) {
		if text[0] == '#' {
			if mark := fieldsMark.Find(text); mark != nil {
				names = strings.Fields(string(text[len(mark):min(len(text), maxLine)]))
			}
			return nil, errComment
		}
		if bytes.IndexByte(text, '\t') < 0 {
			columns = appendWords(columns[:0], text)
		} else {
			columns = slices.AppendSeq(columns[:0], bytes.SplitSeq(text[:min(len(text), maxLine)], []byte("\t")))
		}
		if len(columns) != len(names) {
			return nil, fmt.Errorf("%s where #Fields names %d, starting %s", english.Plural(len(columns), "column", ""), len(names), show(text))
		}
		edgeHit := string(unquoted(cell(columns, slices.Index(names, "x-edge-result-type")))) == "Hit"
		for i, name := range names {
			value := unquoted(columns[i])
			if name == "time-taken" && edgeHit || string(value) == "-" && keyIsURL && strings.HasPrefix(name, "cs-uri") {
				value = nil // the origin had no part in a hit, and a dash is no part of a URL
			}
			visit([]byte(name), value)
		}
		return nil, nil
	})
	s.aliases, s.sparse = map[string]string{"bytes": "sc-bytes"}, false
	first := func(names ...string) string { return cell(s.usual(names), 0) }
	url := []string{first("cs-uri")}
	if first("cs-uri-stem") != "" {
		url = s.usual([]string{first("x-host-header", "cs(Host)", "cs-host"), "cs-uri-stem", "cs-uri-query"})
	}
	if url[0] != "" {
		s.aliases["url"], s.own.Key = strings.Join(url, ","), "url"
	}
	if first("date") != "" {
		s.own.Time = first("time")
	}
	s.own.Op, s.own.Status = first("cs-method"), first("sc-status")
	switch { // The draft standard says seconds, but not all follow it.
	case first("time-taken") == "":
	case slices.ContainsFunc(texts, func(text []byte) bool { return bytes.HasPrefix(text, []byte("#Software: Microsoft")) }):
		s.own.LoadTime = "time-taken:ms"
	case first("x-edge-location") != "":
		s.own.LoadTime = "time-taken:s"
	case opts.LoadTime == "":
		s.doubts = []string{"The log does not show the unit of time-taken, so it was left out. Give -load-time time-taken:s or time-taken:ms."}
	}
	return s
}
