package trace

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// events writes a log as "op key weight time load" for each event. Keys are letters, in order of appearance.
func events(l *Log) string {
	var seen []uint64
	var all []string
	for i, key := range l.Keys {
		if !slices.Contains(seen, key) {
			seen = append(seen, key)
		}
		text := fmt.Sprintf("%s %c", []string{"get", "set", "change", "delete", "clear", "load"}[l.Op(i)], 'a'+slices.Index(seen, key))
		if l.Weights != nil && l.Op(i) <= Set {
			text += fmt.Sprint(" ", l.Weights[i])
		}
		if l.Times != nil {
			text += fmt.Sprint(" @", l.Times[i])
		}
		if l.Loads != nil && l.Op(i) == Get {
			text += fmt.Sprint(" +", l.Loads[i])
		}
		all = append(all, text)
	}
	return strings.Join(all, ", ")
}

func mustRead(t *testing.T, input string, opts Options) *Log {
	t.Helper()
	log, err := Read(strings.NewReader(input), opts)
	if err != nil {
		t.Fatal(err)
	}
	return log
}

func oracleRecord(at uint32, key uint64, size uint32, next int64) string {
	le := binary.LittleEndian
	return string(le.AppendUint64(le.AppendUint32(le.AppendUint64(le.AppendUint32(nil, at), key), size), uint64(next)))
}

var weighed = Options{Weight: "bytes"}

var formatSamples = map[string]struct {
	input string
	opts  Options
	want  string
	lines Lines
}{
	"combined": {`192.0.2.1 - - [01/Jan/2026:10:00:00 +0000] "GET /a?x=1 HTTP/1.1" 200 512 "-" "Mozilla/5.0 (X11; Linux) \"q\""
192.0.2.1 - jo bloggs [01/Jan/2026:11:00:01 +0100] "HEAD /a?x=1 HTTP/2.0" 304 - "-" "-"
192.0.2.1, 192.0.2.2 - - [01/Jan/2026:10:00:02 +0000] "GET /a?x=2 HTTP/1.1" 200 7
2001:db8::1 - - [01/Jan/2026:10:00:03 +0000] "\x16\x03\x01" 400 157 "-" "-"
192.0.2.1 - - [01/Jan/2026:10:00:04 +0000] "PUT /a?x=1 HTTP/1.1" 204 0 "-" "-"
192.0.2.1 - - [01/Jan/2026:10:00:05 +0000] "DELETE /a?x=2 HTTP/1.1" 204 0 "-" "-"
`, weighed, "get a 512 @0s, get a 512 @1s, get b 7 @2s, change a @4s, delete b @5s", Lines{3, 1, 1, 1, 0}},

	"virtual hosts, and a time at the end": {`a.example:80 192.0.2.1 - - [01/Jan/2026:10:00:00 +0000] "GET / HTTP/1.1" 200 5 "-" "-" 0.020
b.example:80 192.0.2.1 - - [01/Jan/2026:10:00:01 +0000] "GET / HTTP/1.1" 200 5 "-" "-" "0.010, 0.030"
`, Options{LoadTime: "12:s"}, "get a @0s +20ms, get b @1s +40ms", Lines{Reads: 2}},

	"load balancers": {`h2 2026-01-01T10:00:00.5Z app/lb/1 192.0.2.1:2817 10.0.0.1:80 0.001 0.048 0.000 200 200 34 366 "GET https://example.com:443/a HTTP/2.0" "curl/8" - - arn "Root=1" "-" 0
2026-01-01T10:00:01.5Z lb 192.0.2.1:2817 - -1 -1 -1 504 0 0 0 "GET https://example.com:443/a HTTP/1.1" "curl/8" - -
2026-01-01T10:00:02.5Z lb 192.0.2.1:2817 10.0.0.1:80 0.001 0.001 0.001 - - 82 305 "- - - " "-" - -
`, weighed, "get a 366 @0s +48ms, get a 366 @1s +48ms", Lines{Reads: 2, Other: 1}},

	"CloudFront": {"#Version: 1.0\n#Fields: date time x-edge-location sc-bytes cs-method cs-uri-stem cs-uri-query x-edge-result-type time-taken\n" +
		"2026-01-01\t10:00:02\tLAX1\t9\tGET\t/a\t-\tHit\t0.001\n2026-01-01\t10:00:00\tLAX1\t9\tGET\t/a\t-\tMiss\t0.250\n2026-01-01\t10:00:03\tLAX1\t8\tGET\t/a\tq=1\tMiss\t0.100\n",
		weighed, "get a 9 @0s +250ms, get a 9 @2s +250ms, get b 8 @3s +100ms", Lines{Reads: 3}},

	"IIS, changing its fields": {`#Software: Microsoft Internet Information Services 10.0
#Fields: date time cs-method cs-uri-stem time-taken
2026-01-01 23:59:59 GET /a 15
#Fields: date time time-taken cs-uri-stem s-port cs-method
2026-01-02 00:00:00 30 /a 443 GET
2026-01-02 00:00:00 30 /a 443 POST
`, Options{}, "get a @0s +15ms, get a @1s +30ms, change a @1.5s", Lines{Reads: 2, Writes: 1}},

	"JSON": {`{"ts":1767261600.25,"req":{"tags":["}",{}],"uri":"\/a"},"op":"GET","tookMs":12,"n":2}
{"ts":1767261600.5,"msg":"started"}
{ "op" : "set", "req" : { "uri" : "/\u0061" }, "ts" : 1767261601.5, "n" : 1 }
{"ts":1767261602.25,"req":{"uri":null},"op":"get"}
`, Options{Key: "req.uri", LoadTime: "tookMs", Count: "n"}, "get a @0s +12ms, get a @0s +12ms, set a @1.25s", Lines{Reads: 1, Writes: 1, Other: 2}},

	"logfmt": {`time=2026-01-01T10:00:00.1Z msg="key=x y" key="a b" load_time=1.5ms
time=2026-01-01T10:00:00.2Z msg=started
key="a\x20b" time=2026-01-01T10:00:00.3Z
`, Options{}, "get a @0s +1.5ms, get a @200ms +1.5ms", Lines{Reads: 2, Other: 1}},

	"slog's default": {"2026/01/01 10:00:00 INFO cache miss id=7\n2026/01/01 10:00:05 INFO cache hit id=7\n",
		Options{Key: "id"}, "get a @0s, get a @5s", Lines{Reads: 2}},

	"MONITOR": {`OK
10.000000 [0 127.0.0.1:5] "MGET" "a" "b\" \""
11.000000 [0 lua] "mset" "a" "\x00\n" "b\" \"" "12345"
12.000000 [1 unix:/run/redis.sock] "SETEX" "a" "60" "v"
+13.000000 [0 [::1]:5] "getdel" "a"
14.000000 [0 127.0.0.1:5] "ping"
15.000000 [0 127.0.0.1:5] "UNLINK" "a" "b\" \""
16.000000 [0 127.0.0.1:5] "FLUSHALL"
`, weighed, "get a 3 @0s, get b 9 @0s, set a 3 @1s, set b 9 @1s, set c 2 @2s, get a 3 @3s, delete a @3s, delete a @5s, delete b @5s, clear d @6s", Lines{2, 2, 2, 1, 0}},

	"Twitter": {"0,ns:a,b,6,0,11,get,0\n0,ns:a,b,6,94,11,add,300\n2,ns:c,4,6,12,gets,0\n3,ns:c,4,0,12,delete,0\n",
		weighed, "get a 100 @0s, set a 100 @0s, get b 10 @2s, delete b @3s", Lines{2, 1, 1, 0, 0}},

	"CacheLib key-value": {"op_time,key,key_size,op,op_count,size,cache_hits,ttl\n1767261600,7,40,GET_LEASE,2,0,0,0\n1767261601,7,40,SET,1,90,0,60\n1767261602,7,40,DELETE,1,0,0,0\n",
		Options{Weight: "size"}, "get a 90 @0s, get a 90 @0s, set a 90 @1s, delete a @2s", Lines{1, 1, 1, 0, 0}},

	"CacheLib CDN": {"timestamp,cacheKey,OpType,objectSize\n1767261600000,f3a1,1,70\n1767261600250,f3a2,1,80\n",
		Options{Weight: "objectSize"}, "get a 70 @0s, get b 80 @250ms", Lines{Reads: 2}},

	"oracleGeneral": {oracleRecord(5, 1<<60, 70, 3) + oracleRecord(5, 2, 0, -1) + oracleRecord(7, 1<<60, 70, -1),
		weighed, "get a 70 @0s, get a 70 @2s", Lines{Reads: 2, Other: 1}},

	"newest first": {"Date,Time,Key,Op\n2026-01-01,10:00:01,k1,get\n2026-01-01,10:00:00,k1,set\n2026-01-01,10:00:00,k1,get\n",
		Options{}, "get a @0s, set a @0s, get a @1s", Lines{Reads: 2, Writes: 1}},

	"recording": {"#cortado-trace 1 sample=1\n0 get ff - -\n1500 load ff 64 1500\n2000 get ff 64 -\n2500 set 1 3 -\n3000 del ff - -\n4000 clear 0 - -\n#end requests=2 weight=64 dropped=0\n",
		Options{}, "get a 64 @0s +1.5ms, load a @1.5ms, get a 64 @2ms +1.5ms, set b 3 @2.5ms, delete a @3ms, clear c @4ms", Lines{2, 1, 2, 1, 0}},
}

func TestFormats(t *testing.T) {
	for name, tt := range formatSamples {
		t.Run(name, func(t *testing.T) {
			inputs := []string{tt.input}
			if name != "oracleGeneral" {
				inputs = append(inputs, "\ufeff"+strings.ReplaceAll(tt.input, "\n", " \r\n\r\n"))
			}
			for _, input := range inputs {
				if log := mustRead(t, input, tt.opts); events(log) != tt.want || log.Lines != tt.lines {
					t.Errorf("got %s\nwant %s\nlines %+v, notes %q", events(log), tt.want, log.Lines, log.Notes)
				}
			}
		})
	}
}

func TestSampledRecordingStandsForAllItsKeys(t *testing.T) {
	log := mustRead(t, "#cortado-trace 1 sample=0.1\n0 get ff 64 -\n9 get ff 64 -\n#end requests=50 weight=8 dropped=0\n", Options{})
	if log.Requests != 50 || log.Rate != 0.1 || log.Fair != 5 || log.FairWeight != 40 {
		t.Errorf("got %+v", log)
	}
}

func TestBadLinesStopOrAreCounted(t *testing.T) {
	access := logOf(`192.0.2.1 - - [01/Jan/2026:10:00:00 +0000] "GET /%d HTTP/1.1" 200 %d` + "\n")
	monitor := logOf(`1.%[2]d [0 lua] "get" "%[1]d"` + "\n")
	for name, tt := range map[string]struct{ head, good, bad string }{
		"cut request":    {"", access, `192.0.2.1 - - [01/Jan/2026:10:00:00 +0000] "GET /1`},
		"no such month":  {"", access, `192.0.2.1 - - [01/Foo/2026:10:00:00 +0000] "GET /1 HTTP/1.1" 200 1`},
		"NUL":            {"", access, "a\x00"},
		"giant line":     {"", access, strings.Repeat("x", maxRecord+100)},
		"cut argument":   {"", monitor, `2.0 [0 lua] "get" "1`},
		"cut JSON":       {"", logOf(`{"key":%d,"n":%d}` + "\n"), `{"key":1`},
		"no pairs":       {"", logOf("key=%d n=%d\n"), "panic: oops"},
		"short W3C":      {"#Fields: cs-uri-stem sc-bytes\n", logOf("/%d %d\n"), "/1"},
		"open quote":     {"key,n\n", logOf("k%d,%d\n"), `"k1,1`},
		"wide row":       {"key,n\n", logOf("k%d,%d\n"), "k1,1,1"},
		"long row":       {"key,n\n", logOf("k%d,%d\n"), strings.Repeat("x", maxLine) + ",1"},
		"bad count":      {"key,op_count\n", logOf("k%[1]d,1\n"), "k1,many"},
		"word among ARC": {"", logOf("%[1]d 1 0 0\n"), "oops"},
	} {
		t.Run(name, func(t *testing.T) {
			where := fmt.Sprintf("line %d:", 31+strings.Count(tt.head, "\n"))
			input := tt.head + tt.good + tt.bad + "\n" + tt.good
			wantError(t, input, Options{}, where, "-skip-bad")
			log := mustRead(t, input, Options{SkipBad: true})
			if log.Lines != (Lines{Reads: 60, Bad: 1}) || log.Requests != 60 || !strings.Contains(log.Warnings[0], where) {
				t.Errorf("lines %+v, warnings %q", log.Lines, log.Warnings)
			}
		})
	}
	wantError(t, access+logOf("%d %d\n")+"x\n", Options{Format: "access", SkipBad: true}, "31 of 61 lines are bad", "line 31")
}

func TestLinesAreNumberedPastAGiantOne(t *testing.T) {
	var bad []string
	ls := newLines(strings.NewReader(strings.Repeat("x", 3*maxRecord)+"\r\nb\n"), func(err error) error { bad = append(bad, err.Error()); return nil })
	if ln, ok := ls.next(); !ok || ln.number != 2 || string(ln.text) != "b" || len(bad) != 1 {
		t.Errorf("got line %d, %.9q, after %q", ln.number, ln.text, bad)
	}
}

func TestFieldRefusals(t *testing.T) {
	table := "key,at,took,kind\n" + logOf("k%d,01/02/2026,%d,x\n")
	recording := formatSamples["recording"].input
	for want, tt := range map[string]struct {
		input string
		opts  Options
	}{
		`"01/02/2026", which must be like`: {table, Options{Time: "at"}},
		"has no unit":                      {table, Options{LoadTime: "took"}},
		"not an operation":                 {table, Options{Op: "kind"}},
		"-key and -count are both":         {table, Options{Count: "key"}},
		"a spreadsheet's days":             {"key,at\n" + logOf("k%d,46023.%d\n"), Options{Time: "at"}},
		`fields "id", "n"; give -key`:      {logOf(`{"id":%d,"n":%d}` + "\n"), Options{}},
		"only 30 writes":                   {"key,op\n" + logOf("k%[1]d,set\n"), Options{}},
		"-key can only be key":             {formatSamples["MONITOR"].input, Options{Key: "4"}},
		"record 4: cut short":              {formatSamples["oracleGeneral"].input + "x", Options{}},
		"record 1: not an oracleGeneral":   {table, Options{Format: "oracle"}},
		"a second recording":               {recording + recording, Options{SkipBad: true}},
		"of version 3":                     {"#cortado-trace 3\n", Options{}},
	} {
		wantError(t, tt.input, tt.opts, want)
	}
}

func TestDoubtfulInputDrawsAWarning(t *testing.T) {
	mixed := func(format string) string {
		return logOf(fmt.Sprintf(format, "get")) + logOf(fmt.Sprintf(format, "set"))
	}
	for want, tt := range map[string]struct {
		input string
		opts  Options
	}{
		"column 2 seems to tell reads from writes": {mixed("k%%[1]d,%s\n"), Options{Key: "1"}},
		"keys look like operations":                {mixed("k%%[1]d,%s\n"), Options{Key: "2"}},
		`not known, such as "frob"`:                {"key,op\n" + mixed("k%%[1]d,%s\n") + "k1,frob\n", Options{}},
		"not in order":                             {"key,time\n" + logOf("k%[2]d,0.%[1]d\n"), Options{}},
		`because the time "soon"`:                  {"key,time\n" + logOf("k%d,%d\n") + "k1,soon\n", Options{}},
		"or be a time of day":                      {"key,time\nk1,235959\nk1,000001\n", Options{}},
		"the same time":                            {"key,time\n" + logOf("k%[1]d,5\n"), Options{}},
		"Is a time wrong?":                         {"key,time\nk1,0\n" + logOf("k%d,17672616%02d\n"), Options{}},
		"name it with -count":                      {"key,count\n" + logOf("k%d,%d\n"), Options{}},
		"weights look like HTTP status":            {"key,n\n" + logOf("k%[1]d,200\n"), Options{Weight: "n"}},
		"keys look like times":                     {logOf("t%02[2]d\nt%02[2]d\n"), Options{}},
		"was cut short":                            {"#cortado-trace 1 sample=0.5\n0 get ff - -\n1 get ff - -\n", Options{}},
		"dropped 2 records (50.0%)":                {"#cortado-trace 1 sample=1\n0 get ff - -\n1 get ff - -\n#end requests=4 weight=0 dropped=2\n", Options{}},
	} {
		if log := mustRead(t, tt.input, tt.opts); !strings.Contains(strings.Join(log.Warnings, " "), want) {
			t.Errorf("warnings %q lack %q", log.Warnings, want)
		}
	}
}

func TestTimes(t *testing.T) {
	const want = 1767261600*time.Second + 500*time.Millisecond
	for _, text := range []string{
		"1767261600.5", "1767261600,5", "1767261600500", "1767261600500000", "1767261600500000000", "1.7672616005e9",
		"2026-01-01T11:00:00.5+01:00", "2026-01-01T11:00:00.500+0100", "2026-01-01 10:00:00,500", "2026-01-01 10:00:00.5+00",
		"2026-01-01 10:00:00.5 +0000 UTC", "01/Jan/2026:05:00:00.5 -0500",
	} {
		if got, err := new(timeParser).parse([]byte(text)); err != nil || (got-want).Abs() > time.Microsecond {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "-5", "NaN", "1,234", "10:00:00", "0001-01-01T00:00:00Z", "1e300"} {
		if got, err := new(timeParser).parse([]byte(text)); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestLongLogIsSampledByKeyWithinItsBudget(t *testing.T) {
	const keys, rounds, budget = 40_000, 3, 1 << 20
	arc := strings.Repeat(fmt.Sprintf("0 %d 0 0\n", keys), rounds)
	within := func(input string, opts Options) (*Log, error) {
		l := newReader(opts)
		l.budget = budget
		return l.read(strings.NewReader(input))
	}
	log, err := within(arc, Options{})
	if err != nil {
		t.Fatal(err)
	}
	kept := len(log.Keys) / rounds
	used := kept*BytesPerKey + cap(log.Keys)*log.bytesPerEvent()
	if log.Requests != keys*rounds || used > budget*11/10 || used < budget/2 || float64(kept) < 0.9*keys*log.Rate || float64(kept) > 1.1*keys*log.Rate {
		t.Errorf("%d of %d requests kept in %d bytes, at a rate of %v", len(log.Keys), log.Requests, used, log.Rate)
	}
	if !slices.Equal(log.Keys, slices.Repeat(log.Keys[:kept], rounds)) {
		t.Error("a key that is in the sample lacks some of its requests")
	}
	for want, tt := range map[string]struct {
		input string
		opts  Options
	}{
		"does not fit":     {arc, Options{Sample: 0.5, SkipBad: true}},
		"has too few keys": {"key,op_count\nk1,1000000\n", Options{}},
	} {
		if _, err := within(tt.input, tt.opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v lacks %q", err, want)
		}
	}
}
