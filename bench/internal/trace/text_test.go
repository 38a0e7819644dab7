package trace

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/cespare/xxhash/v2"
	"go.uber.org/goleak"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/cortado-cache/cortado/bench/internal/option"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// read is Read with a lower limit on requests.
func read(r io.Reader, opts Options, limit int) (*Log, error) {
	l := newReader(opts)
	l.limit = limit
	return l.read(r)
}

func hashes(keys ...string) (all []uint64) {
	for _, k := range keys {
		all = append(all, xxhash.Sum64String(k))
	}
	return all
}

// logOf formats 30 requests, with the key as argument 1 and the weight as argument 2.
func logOf(format string) (text string) {
	for i := range 30 {
		text += fmt.Sprintf(format, i*i%7, i+1)
	}
	return text
}

func wantError(t *testing.T, input string, opts Options, parts ...string) {
	t.Helper()
	log, err := Read(strings.NewReader(input), opts)
	if err == nil {
		t.Fatalf("read %d keys (%v), want an error with %q", len(log.Keys), log.Notes, parts)
	}
	for _, part := range parts {
		if got := option.AsFlags(err); !strings.Contains(got, part) {
			t.Errorf("error %q lacks %q", got, part)
		}
	}
}

func TestSavedLogsReadAsCleanOnes(t *testing.T) {
	slow.WithoutRace(t)
	named, numbered := Options{Key: "url", Weight: "bytes"}, Options{Key: "1", Weight: "2"}
	rows, paths, ints := logOf("/p/%d,%d\n"), logOf("/p/%[1]d\n"), logOf("%[1]d\n")
	const head = "url,bytes\n"
	tables := map[string]string{
		"clean":           head + rows,
		"semicolons":      strings.ReplaceAll(head+rows, ",", ";"),
		"tabs":            strings.ReplaceAll(head+rows, ",", "\t"),
		"bars":            strings.ReplaceAll(head+rows, ",", " | "),
		"aligned":         strings.ReplaceAll(head+rows, ",", "   "),
		"sep":             "sep=^\n" + strings.ReplaceAll(head+rows, ",", "^"),
		"decimal commas":  "url;bytes\n" + logOf("/p/%d;%d,0\n"),
		"exponents":       head + logOf("/p/%d,%d0E-1\n"),
		"title":           "Access log\nExported on Monday, 4 March, 2024\n\n" + head + rows,
		"title as wide":   "Access log,2024\n" + head + rows,
		"padded title":    "Access log,\n,\n" + head + rows + ",\n",
		"quotes":          "\"url\",\"bytes\"\n" + logOf("\"/p/%d\",\"%d\"\n"),
		"padding":         " URL , Bytes \n" + logOf("  \"/p/%d\" ,\u00a0%d \n"),
		"trailing commas": head + logOf("/p/%d,%d,\n"),
		"awkward cells":   "url,bytes,note,disk\n" + logOf("/p/%d,%d,\"a,\n\"\"b\"\"\",5\" disk\n"),
		"joined files":    head + strings.Replace(rows, ",15\n", ",15\n\ufeff"+head, 1),
	}
	type test struct {
		name, input, prefix string
		opts                Options
	}
	tests := []test{
		{"no header", rows, "/p/", numbered},
		{"title and no header", "Access log\n" + rows, "/p/", numbered},
		{"column named key", "n,Key\n" + logOf("%[2]d,/p/%[1]d\n"), "/p/", Options{}},
		{"paths", paths, "/p/", Options{}},
		{"paths under a header", "Access log 2024\nresource\n" + paths, "/p/", Options{}},
		{"paths under a rule", " url\n-----\n" + paths, "/p/", Options{}},
		{"paths quoted", logOf("\"/p/%[1]d\"\n"), "/p/", Options{}},
		{"paths padded", logOf("\t/p/%[1]d \t\n"), "/p/", Options{}},
		{"paths and empty columns", logOf("/p/%[1]d,,\n"), "/p/", Options{}},
		{"commas under a lone header", "key\n" + logOf("a,%[1]d\n"), "a,", Options{}},
		{"whole lines", logOf("GET, \"%[1]d\n"), "GET, \"", Options{Format: "lines"}},
		{"integers", ints, "", Options{}},
		{"integers under a header", "My trace\nblock\n" + ints, "", Options{}},
		{"LIRS separators", "*\n" + ints + "*\n", "", Options{}},
	}
	for name, input := range tables {
		tests = append(tests, test{name + " by name", input, "/p/", named}, test{name + " by number", input, "/p/", numbered})
	}
	encode := func(e encoding.Encoding) func(string) string {
		return func(s string) string {
			out, err := e.NewEncoder().String(s)
			if err != nil {
				t.Fatal(err)
			}
			return out
		}
	}
	savings := map[string]func(string) string{
		"as it is":     strings.Clone,
		"BOM":          encode(unicode.UTF8BOM),
		"UTF-16LE":     encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":     encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"bare UTF-16":  encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"bare BE":      encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":       encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"CRLF":         strings.NewReplacer("\n", "\r\n").Replace,
		"CR":           strings.NewReplacer("\n", "\r").Replace,
		"blank rows":   strings.NewReplacer("\n", "\n \n\n").Replace,
		"no last LF":   func(s string) string { return strings.TrimSuffix(s, "\n") },
		"DOS end mark": func(s string) string { return s + "\x1a" },
	}
	for _, tt := range tests {
		want := hashes(strings.Split(strings.TrimSpace(logOf(tt.prefix+"%[1]d\n")), "\n")...)
		var weights []int64
		for i := 0; i < len(want) && tt.opts.Weight != ""; i++ {
			weights = append(weights, int64(i+1))
		}
		for how, save := range savings {
			log, err := Read(iotest.HalfReader(strings.NewReader(save(tt.input))), tt.opts)
			if err != nil {
				t.Errorf("%s, %s: %v", tt.name, how, err)
			} else if !slices.Equal(log.Keys, want) || !slices.Equal(log.Weights, weights) {
				t.Errorf("%s, %s: misread as %d keys, weights %v, %q", tt.name, how, len(log.Keys), log.Weights, log.Notes)
			}
		}
	}
}

func TestDataIsNotTakenForAHeading(t *testing.T) {
	for _, keys := range [][]string{
		{"a"}, {"a", "b", "a"}, {"7"}, {"name", "is", "the", "name", "of", "it"},
		{"/", "/p/1", "/p/2", "/", "/p/3", "/p/4", "/p/5"},
		{"/home", "/p/1", "/p/2", "/p/3", "/p/4", "/p/5"},
		{"*", "a", "b", "#c", "d,e", "f", "g h", "total"},
	} {
		log, err := Read(strings.NewReader(strings.Join(keys, "\n")), Options{})
		if err != nil || !slices.Equal(log.Keys, hashes(keys...)) {
			t.Errorf("%q: got %+v, %v", keys, log, err)
		}
	}
}

func TestLegacyCodePageKeepsKeysApart(t *testing.T) {
	input, _ := charmap.Windows1252.NewEncoder().String("é\nè\né\n")
	log, err := Read(strings.NewReader(input), Options{})
	if err != nil || !slices.Equal(log.Keys, hashes("\xe9", "\xe8", "\xe9")) {
		t.Errorf("got %+v, %v", log, err)
	}
}

func TestDecisionsAreNoted(t *testing.T) {
	log, err := Read(strings.NewReader("url;bytes\n"+logOf("/p/%d;%d\n")+"/x;0\n"), Options{Key: "1", Weight: "2"})
	if err != nil {
		t.Fatal(err)
	}
	want := []string{
		"columns split at semicolons", "key in column 1", "weight in column 2",
		`line 1 ("url;bytes") skipped as a heading`, "weights of 0 counted as 1: 1",
	}
	if !slices.Equal(log.Notes, want) || log.Weights[30] != 1 {
		t.Errorf("notes %q, last weight %d", log.Notes, log.Weights[30])
	}
}

func TestARC(t *testing.T) {
	for _, input := range []string{"5 3 0 0\n1 1 0 1\n6 2 9 2\n", "A trace\n\n 5  3 0 0\r\n1 1 0 0\r\n6 2 0 0"} {
		log, err := Read(strings.NewReader(input), Options{})
		if err != nil || !slices.Equal(log.Keys, []uint64{5, 6, 7, 1, 6, 7}) {
			t.Errorf("%q: got %+v, %v", input, log, err)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	rows, ints, arc := logOf("/p/%d,%d\n"), logOf("%[1]d\n"), logOf("%d %d 0 0\n")
	table, auto, weighed := "url,bytes\n"+rows, Options{}, Options{Key: "1", Weight: "2"}
	for name, tt := range map[string]struct {
		input string
		opts  Options
		want  []string
	}{
		"empty":             {"", auto, []string{"no requests"}},
		"only blanks":       {"\ufeff\n \n", auto, []string{"no requests"}},
		"only a header":     {"url,bytes\n", weighed, []string{"no requests"}},
		"only sep":          {"sep=;\n", auto, []string{"no requests"}},
		"which column":      {table, auto, []string{"line 1", `2 "bytes"`, "-key", "-format lines"}},
		"unknown column":    {table, Options{Key: "path"}, []string{"-key", `"path"`, `1 "url"`}},
		"column too far":    {table, Options{Key: "1", Weight: "3"}, []string{`-weight is "3"`}},
		"same column":       {table, Options{Key: "url", Weight: "1"}, []string{"-key and -weight"}},
		"name used twice":   {"id,id\n" + rows, Options{Key: "id"}, []string{"columns 1 and 2"}},
		"two delimiters":    {logOf("a;%d,%d\n"), Options{Key: "1"}, []string{"semicolons and commas", "sep="}},
		"wide row":          {table + "/a,b,1\n", weighed, []string{"line 32", "3 columns"}},
		"short row":         {table + "/a\n", Options{Key: "1"}, []string{"line 32", "1 column"}},
		"empty key":         {table + ",1\n", weighed, []string{"line 32", "empty"}},
		"line after CRLFs":  {strings.ReplaceAll(table+"\n,1\n", "\n", "\r\n"), weighed, []string{"line 33"}},
		"thousands":         {table + "/a,1.000\n", weighed, []string{"line 32", `"1.000"`}},
		"negative weight":   {table + "/a,-1\n", weighed, []string{"line 32", `"-1"`}},
		"giant weight":      {table + "/a,1e30\n", weighed, []string{"line 32", "2^36"}},
		"first weight NaN":  {"apple,NaN\n" + logOf("k%d,%d\n"), weighed, []string{"line 1", `"NaN"`}},
		"first weight word": {"/p/99,about 5\n" + rows, weighed, []string{"line 1", `"about 5"`}},
		"first weight gone": {"/p/99,\n" + rows, weighed, []string{"line 1", `weight ""`}},
		"total":             {table + "Total,465\n", weighed, []string{"line 32", "footer"}},
		"title and footer":  {"Log\n" + rows + "The end\n", weighed, []string{"line 32", "1 column where the table has 2"}},
		"SQL footer":        {logOf("/p/%[1]d\n") + "(30 rows)\n", auto, []string{"line 31", "footer"}},
		"rounded key":       {table + "1.23457E+18,1\n", weighed, []string{"line 32", "spreadsheet"}},
		"open quote":        {table + "\"/a,1\n" + rows, weighed, []string{"line 32", "not closed"}},
		"open first quote":  {"\"/a,1\n" + rows, weighed, []string{"line 1", "not closed"}},
		"two open quotes":   {table + "\"/a,1\n/b\",2\n", weighed, []string{"line 32", "spans lines"}},
		"after a quote":     {"\"a\"b\n", auto, []string{"line 1", "-format lines"}},
		"word among ints":   {ints + "oops\n" + ints, auto, []string{"line 31", `"oops"`, "-format lines"}},
		"JSON array":        {"[\n" + logOf("{\"key\": %d, \"size\": %d},\n"), auto, []string{"JSON"}},
		"four other ints":   {logOf("%d %d 512 1\n"), auto, []string{"-key", "-format arc"}},
		"bad ARC line":      {arc + "1 2 3\n", auto, []string{"line 31", "four"}},
		"giant ARC count":   {"1 99999999999 0 0\n", auto, []string{"line 1", "limit of 1048576"}},
		"ARC wraps":         {"18446744073709551615 2 0 0\n", auto, []string{"line 1", "2^64"}},
		"long line":         {"a\n" + strings.Repeat("x", maxLine+1) + "\n", auto, []string{"line 2", "64 KiB"}},
		"endless blanks":    {strings.Repeat("\n", maxBlanks+1) + "a", auto, []string{"blank lines"}},
		"NUL":               {table + "a\x00\n", weighed, []string{"line 32", "NUL"}},
		"spreadsheet":       {"PK\x03\x04....", auto, []string{"spreadsheet", "CSV"}},
	} {
		t.Run(name, func(t *testing.T) { wantError(t, tt.input, tt.opts, tt.want...) })
	}
}

func TestLimitsAreInclusive(t *testing.T) {
	if _, err := Read(strings.NewReader(strings.Repeat("x", maxLine)+"\r\n"), Options{}); err != nil {
		t.Error(err)
	}
	for format, input := range map[string]string{
		"lines": "a\nb\nc\n", "csv": "a\nb\nc\n", "lirs": "1\n2\n3\n", "arc": "1 3 0 0\n", "u32": "aaaabbbbcccc",
	} {
		if _, err := read(strings.NewReader(input), Options{Format: format}, 3); err != nil {
			t.Errorf("%s at the limit: %v", format, err)
		}
		_, err := read(strings.NewReader(input), Options{Format: format}, 2)
		if err == nil || !strings.Contains(err.Error(), "limit of 2 requests") {
			t.Errorf("%s over the limit: %v", format, err)
		}
	}
}
