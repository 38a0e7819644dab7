package trace

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
)

// Each of these logs has the same three requests.
var innerLogs = map[string]struct {
	format string // of the second, the method, the path and the size
	opts   Options
}{
	"common":   {`192.0.2.1 - - [01/Jan/2026:10:00:0%d +0000] "%s %s HTTP/1.1" 200 %d "-" "Mozilla/5.0 (X11; Linux, x86)"`, weighed},
	"HAProxy":  {`192.0.2.1:5000 [01/Jan/2026:10:00:0%[1]d.120] fe be/s1 0/0/1/20/21 200 %[4]d - - ---- 1/1/0/0/0 0/0 {a b} "%[2]s %[3]s HTTP/2.0"`, weighed},
	"Envoy":    {`[2026-01-01T10:00:0%d.310Z] "%s %s HTTP/2" 200 - 0 %d 226 100 "10.0.35.28" "curl" "cc21" "locations" "10.0.2.1:80"`, weighed},
	"S3":       {`0123abcd bucket [01/Jan/2026:10:00:0%d +0000] 192.0.2.1 - REQ0 REST.GET.OBJECT a "%s %s HTTP/1.1" 200 - %d 900 10 9 "-" "curl" -`, weighed},
	"Django":   {`[01/Jan/2026 10:00:0%d] "%s %s HTTP/1.1" 200 %d`, weighed},
	"unquoted": {`2026-01-01 10:00:0%d,250 INFO %s %s HTTP/1.1 200 %d`, weighed},
	"JSON":     {`{"ts":176726160%d,"method":"%s","key":"%s","n":%d}`, Options{Weight: "n"}},
	"nginx":    {`{"time_local":"01/Jan/2026:10:00:0%d +0000","request":"%s %s HTTP/1.1","status":"200","n":"%d"}`, Options{Weight: "n"}},
	"logfmt":   {`ts=176726160%d method=%s key=%s n=%d`, Options{Weight: "n"}},
	"pattern":  {`<176726160%d> %s of "%s" (%d)`, Options{Pattern: `<(?P<time>\d+)> (?P<method>\w+) of "(?P<key>[^"]+)" \((?P<weight>\d+)\)`}},
}

func docker(line string) string {
	text, _ := json.Marshal(map[string]any{"log": line + "\n", "kubernetes": map[string]string{"key": "x"}})
	return string(text)
}

func export(line string) string { return `web-1,"` + strings.ReplaceAll(line, `"`, `""`) + `"` }

func prefix(text string) func(string) string { return func(line string) string { return text + line } }

var wrappers = map[string]struct {
	header string
	wrap   func(string) string
}{
	"kubectl":            {"", prefix("[pod/web-0/nginx] ")},
	"kubectl timestamps": {"", prefix("2026-02-02T11:00:00.123456789Z ")},
	"a pod's name":       {"", prefix("web-0 ")},
	"compose":            {"", prefix("web-1  | ")},
	"CRI":                {"", prefix("2026-02-02T11:00:00.1Z stdout F ")},
	"syslog":             {"", prefix("Feb  2 11:00:00 lb.example.com app[7]: ")},
	"Docker":             {"", docker},
	"CSV":                {"stream,@message\n", export},
	"Docker in CSV":      {"stream,@message\n", func(line string) string { return export(docker(line)) }},
}

func TestEveryLogReadsTheSameInEveryWrapper(t *testing.T) {
	for how, wrapper := range wrappers {
		for name, inner := range innerLogs {
			if name == "pattern" && wrapper.header != "" {
				continue // a pattern sees a CSV row as it is written
			}
			input := wrapper.header + wrapper.wrap("starting up") + "\n"
			for i, request := range [][2]string{{"GET", "/a"}, {"GET", "/b"}, {"POST", "/a"}, {"GET", "/a"}} {
				input += wrapper.wrap(fmt.Sprintf(inner.format, i, request[0], request[1], 510+i)) + "\n"
			}
			log, err := Read(strings.NewReader(input), inner.opts)
			const want = "get a 510 @0s, get b 511 @1s, change a @2s, get a 513 @3s"
			if err != nil {
				t.Errorf("%s in %s: %v", name, how, err)
			} else if events(log) != want || log.Lines != (Lines{Reads: 3, Writes: 1, Other: 1}) || log.Keys[0] != hashes("/a")[0] || log.Warnings != nil {
				t.Errorf("%s in %s: got %s, want %s; lines %+v, notes %q, warnings %q", name, how, events(log), want, log.Lines, log.Notes, log.Warnings)
			}
		}
	}
}

func TestDamagedLineIsBadInEveryWrapper(t *testing.T) {
	const (
		common = `192.0.2.1 - - [01/Jan/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 5`
		envoy  = `[2026-01-01T10:00:00.310Z] "GET /a HTTP/2" 200 - 0 5`
	)
	for name, tt := range map[string]struct{ good, damaged, otherOutput string }{
		"cut in the request":     {common, common[:50], `2026/01/01 10:00:00 [error] 7#7: open() failed, request: "GET /a HTTP/1.1", host: "a"`},
		"cut before the request": {common, common[:36], "GET /health 200"},
		"another layout":         {envoy, envoy[:34], `"starting up`},
		"JSON":                   {`{"key":"a","n":{"m":1}}`, `{"key":"a","n":{"m":1}`, `got {"key":"a"} from x`},
		"logfmt":                 {`key=a msg="a b"`, `key=a msg="a`, `main.go:12 "oops`},
	} {
		for how, wrapper := range wrappers {
			t.Run(name+" in "+how, func(t *testing.T) {
				good := strings.Repeat(wrapper.wrap(tt.good)+"\n", 15)
				input := wrapper.header + good + wrapper.wrap(tt.damaged) + "\n" + wrapper.wrap(tt.otherOutput) + "\n" + good
				where := fmt.Sprintf("line %d:", 16+strings.Count(wrapper.header, "\n"))
				wantError(t, input, Options{}, where, "-skip-bad")
				log := mustRead(t, input, Options{SkipBad: true, Time: none})
				if want := (Lines{Reads: 30, Other: 1, Bad: 1}); log.Lines != want || !strings.Contains(cell(log.Warnings, 0), where) {
					t.Errorf("got %+v and warnings %q, want %+v and one of %s", log.Lines, log.Warnings, want, where)
				}
			})
		}
	}
}

func TestFieldsOfEveryKind(t *testing.T) {
	const request = ` 192.0.2.1 - - [01/Jan/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 5` + "\n"
	for name, tt := range map[string]struct {
		input      string
		opts       Options
		want, note string
	}{
		"a virtual host after a prefix": {"[pod/x] a.example" + request + "[pod/y] b.example" + request + "[pod/z] a.example" + request,
			Options{}, "get a, get b, get a", "url starts with the virtual host"},
		"the time of the prefix": {"2026-01-01T10:00:00Z {\"key\":1}\n2026-01-01T10:00:02Z {\"key\":1}\n", Options{}, "get a @0s, get a @2s", "prefix_time"},
		"the time of the wrapper": {`{"time":"2026-01-01T10:00:00Z","log":"GET /a HTTP/1.1"}` + "\n" + `{"time":"2026-01-01T10:00:02Z","log":"GET /a HTTP/2.0"}`,
			Options{}, "get a @0s, get a @2s", `in field "log", an access log`},
		"MONITOR after a prefix": {"[pod/x] OK\n[pod/x] 10.0 [0 lua] \"get\" \"k\"\n[pod/y] 12.0 [0 lua] \"get\" \"k\"\n", Options{}, "get a @0s, get a @2s", "database and key"},
		"a request line as the key": {"host,request\nx,GET /a HTTP/1.1\nx,GET /a HTTP/2.0\ny,GET /a HTTP/1.1\nx,DELETE /a HTTP/1.1\n",
			Options{Key: "host,request"}, "get a, get a, get b, delete a", "key in column 1, column 2"},
		"a table beside a request line": {"id\trequest\n1\tGET /a HTTP/1.1\n1\tGET /b HTTP/1.1\n", Options{Key: "id"}, "get a, get a", "key in column 1"},
		"a table beside JSON":           {"1 {\"key\":1}\n1 {\"key\":2}\n", Options{Key: "1"}, "get a, get a", "key in column 1"},
		"parts that run together":       {"x,y\nab,c\na,bc\nab,c\n", Options{Key: "x, y"}, "get a, get b, get a", "column 1, column 2"},
		"a name with a comma":           {"n;\"a,b\"\n1;k\n2;k\n", Options{Key: "a,b"}, "get a, get a", "key in column 2"},
		"groups with one name":          {"x 1 y\nx 2 y\nx 3 z\n", Options{Pattern: `(?P<key>\w) \d (?P<key>\w)`}, "get a, get a, get b", `key in field "key"`},
		"a header in a comment":         {"#fields\tkey\tn\nk\t1\nk\t2\n", Options{Format: "tsv", Key: "key"}, "get a, get a", "key in column 1"},
		"a time of day without zeros":   {"date,time,key\n20260131,235959,k\n20260201,1,k\n", Options{}, "get a @0s, get a @2s", "time in column 2"},
		"a time of day with a fraction": {"date,time,key\n260131,235959.5,k\n260201,000001.0,k\n", Options{}, "get a @0s, get a @1.5s", "time in column 2"},
		"seconds beside a date":         {"date,time,key\n20260131,86398,k\n20260131,86399,k\n", Options{}, "get a @0s, get a @1s", "in seconds"},
	} {
		log, err := Read(strings.NewReader(tt.input), tt.opts)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if notes := strings.Join(log.Notes, "; "); events(log) != tt.want || !strings.Contains(notes, tt.note) {
			t.Errorf("%s: got %s with %s, want %s with %s", name, events(log), notes, tt.want, tt.note)
		}
	}
}

func TestStatusSaysWhatTheOriginAnswered(t *testing.T) {
	for name, format := range map[string]string{
		"access": `192.0.2.1 - - [01/Jan/2026:10:00:00 +0000] "GET /a HTTP/1.1" %d 5`,
		"JSON":   `{"key":"a","status":%d}`,
		"W3C":    "#Fields: cs-uri-stem sc-status\n/a %d",
	} {
		var input string
		for _, status := range []int{200, 304, 404, 410, 403, 503} {
			input += fmt.Sprintf(format+"\n", status)
		}
		if got, want := mustRead(t, input, Options{}).Answers, []Answer{Found, Found, Absent, Absent, Failed, Failed}; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
		if got := mustRead(t, input, Options{Status: none}).Answers; got != nil {
			t.Errorf("%s with no status: got %v", name, got)
		}
	}
	if log := mustRead(t, "GET /a HTTP/1.1 512\nGET /b HTTP/1.1 433\n", Options{}); log.Answers != nil {
		t.Errorf("sizes were taken for statuses: %q", log.Notes)
	}
}

func TestRefusalsSuggestAPattern(t *testing.T) {
	for _, input := range []string{logOf("got /p/%d in %dms\n"), logOf(`{"id":%d,"n":%d}` + "\n"), logOf("a;%d,%d\n"), logOf("<a>%d</a><b>%d</b>\n")} {
		wantError(t, input, Options{}, "-pattern")
	}
	wantError(t, logOf(`x "GET /%d HTTP/1.1" 200 %d`+"\n"), Options{Key: "nope"}, `"1", whose first lines have the fields "url", "path"`)
	wantError(t, "a\n", Options{Pattern: `b(?P<key>.)`}, "-pattern matches none", `"a"`)
}
