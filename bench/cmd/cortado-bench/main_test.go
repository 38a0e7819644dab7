package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/bench"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const accessLog = "url;bytes\n/a;10\n/b;10\n/a;10\n/a;10\n"

func inDirWithLog(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("log.csv", []byte(accessLog), 0o666); err != nil {
		t.Fatal(err)
	}
}

func TestFileAndStdin(t *testing.T) {
	inDirWithLog(t)
	var stdout, stderr strings.Builder
	args := strings.Fields("-key url log.csv -weight 2 - -sizes 10,1k -backends lru -json -html out.html")
	if code := run(args, strings.NewReader(accessLog), &stdout, &stderr); code != 0 || stderr.Len() > 0 {
		t.Fatalf("exit %d, stderr %q", code, &stderr)
	}
	var report bench.Report
	if err := json.Unmarshal([]byte(stdout.String()), &report); err != nil || len(report.Hits) != 2 || report.Speed != nil {
		t.Fatalf("error %v in %s", err, &stdout)
	}
	for i, h := range report.Hits {
		if h.Trace != []string{"log.csv", "stdin"}[i] || !slices.Equal(h.Sizes, []int64{10, 1000}) ||
			!slices.Equal(h.Backends[0].Percent, []float64{25, 50}) {
			t.Errorf("got %+v", h)
		}
	}
	if page, err := os.ReadFile("out.html"); err != nil || strings.Count(string(page), "<svg") != 4 {
		t.Errorf("the page lacks its four charts: %v", err)
	}
}

// Standard input fails if it is read, so a message about something else came first.
func TestFailsEarlyAndLeavesFilesAlone(t *testing.T) {
	inDirWithLog(t)
	for _, tt := range []struct {
		args, want string
		code       int
	}{
		{"- -nope", "not defined: -nope", 2},
		{"- -format xml", "-format must be one of", 2},
		{"- -format arc -key 1", "-key picks a column, but -format arc", 2},
		{"- -key 0", "-key must be", 2},
		{"- -pattern (", "-pattern must be a regular expression", 2},
		{"- -pattern (.*)", "-pattern must have a group named key", 2},
		{"- -pattern (?P<key>.) -format csv", "leave out -format", 2},
		{"-key url", "need a FILE", 2},
		{"- -backends lfu", "adaptive, lru, ristretto", 2},
		{"- -sizes 0", "-sizes must be at least 1", 2},
		{"- -sizes 10,000", "leading zero", 2},
		{"- -sizes 99999999T", "below 2^63", 2},
		{"- -sizes 1.000", "not a whole number", 2},
		{"- -ttls 5", "such as 30s", 2},
		{"-ttls 5m", "need a FILE", 2},
		{"- -memory 1MB", "-memory must be at least 100 MB", 2},
		{"- -sample 2", "-sample must be a share", 2},
		{"- -sample 0", "above 0", 2},
		{"- -format u64 -load-time 2", "-load-time picks a column", 2},
		{"log.csv -key url -ttls 1m", "-ttls needs times", 1},
		{"-reads 101", "-reads must be at most 100", 2},
		{"-duration 5", "such as 500ms", 2},
		{"- -goroutines 2", "-measures must include speed when -goroutines", 2},
		{"- -measures speed", "-measures must include hits", 2},
		{"- -", "only once", 2},
		{"- -html -json", "-html needs", 2},
		{"- missing.csv", "missing.csv: ", 1},
		{"- -- -odd", "-odd: ", 1},
		{"- .", "is a directory", 1},
		{"- -html missing/out.html", "-html: ", 1},
		{"- -html .", "-html: ", 1},
		{"-html log.csv", "will not be overwritten", 1},
		{"log.csv -html out.html", "give -key", 1},
	} {
		var stdout, stderr strings.Builder
		code := run(strings.Fields(tt.args), iotest.ErrReader(errors.New("stdin was read")), &stdout, &stderr)
		if code != tt.code || !strings.Contains(stderr.String(), tt.want) || stdout.Len() > 0 {
			t.Errorf("%s: exit %d with %q, want %d with %q", tt.args, code, &stderr, tt.code, tt.want)
		}
	}
	files, _ := os.ReadDir(".")
	if log, _ := os.ReadFile("log.csv"); len(files) != 1 || string(log) != accessLog {
		t.Errorf("the directory holds %v, and the log %q", files, log)
	}
}

func TestSampleLogs(t *testing.T) {
	for _, tt := range []struct {
		args               string
		requests, distinct int
		warning            string
	}{
		{"ops.csv", 24, 7, ""},
		{"oracle-general.bin", 24, 7, ""},
		{"combined.log", 24, 7, ""},
		{"combined-dash-bytes.log -weight bytes", 24, 7, ""},
		{"redis-monitor.log", 19, 17, ""},
		{"slog.jsonl -key key", 24, 7, ""},
		{"slog-text.log -key key", 24, 7, ""},
		{"slog-text.log -key 4", 24, 7, ""},
		{"slog-text.log -key 5", 24, 7, ""},
		{"cloudfront-joined.log", 48, 7, ""},
		{"short-rows.tsv -key url", 24, 7, ""},
		{"jq-null.txt", 36, 8, `12 lines have the key "null"`},
		{"short-rows.tsv -key bytes", 24, 1, "the same key"},
		{"slog-text.log -key time", 24, 24, "look like times"},
		{"slog-text.log -format lines", 24, 24, "look like the format logfmt"},
		{"oracle-general.bin -format u64", 72, 26, "looks like an oracleGeneral trace"},
	} {
		var stdout, stderr strings.Builder
		var report bench.Report
		code := run(strings.Fields("-json -backends lru testdata/"+tt.args), nil, &stdout, &stderr)
		if err := json.Unmarshal([]byte(stdout.String()), &report); code != 0 || err != nil {
			t.Errorf("%s: exit %d with %q", tt.args, code, &stderr)
			continue
		}
		h := report.Hits[0]
		if warnings := strings.Join(h.Warnings, " "); h.Requests != tt.requests || h.Distinct != tt.distinct ||
			!strings.Contains(warnings, tt.warning) || tt.warning == "" && warnings != "" {
			t.Errorf("%s: %d requests, %d keys, warnings %q", tt.args, h.Requests, h.Distinct, warnings)
		}
	}
}

func TestLogsAsTheyComeOutOfACluster(t *testing.T) {
	for _, tt := range []struct {
		args               []string
		requests, distinct int
		span               time.Duration
		readAs             string
	}{
		{[]string{"kubectl-prefix.log"}, 7, 3, 35 * time.Second, `an access log; first url "/a"`},
		{[]string{"haproxy.log"}, 7, 3, 35 * time.Second, `status 200 and bytes "512"`},
		{[]string{"s3-access.log"}, 7, 3, 35 * time.Second, `status 200 and bytes "100"`},
		{[]string{"docker-json-file.log"}, 7, 3, 35 * time.Second, `in field "log", an access log`},
		{[]string{"docker-json-file.log", "-key", "log"}, 7, 3, 35 * time.Second, `in field "log", an access log`},
		{[]string{"coredns.log", "-pattern", `"\S+ IN (?P<key>\S+)`}, 8, 4, 0, "the pattern"},
		{[]string{"zeek-shifted-header.tsv", "-key", "uri"}, 7, 3, 7 * time.Second, `key in field "uri"`},
		{[]string{"memcached-watch.log", "-skip-bad"}, 7, 3, 35 * time.Second, `operation in field "type"`},
		{[]string{"caddy-two-hosts.jsonl", "-key", "request.host,request.uri"}, 7, 4, 35 * time.Second, `key in field "request.host", field "request.uri"`},
		{[]string{"hhmmss.csv"}, 4, 2, 4 * time.Second, "time in column 2"},
	} {
		var stdout, stderr strings.Builder
		var report bench.Report
		code := run(append([]string{"-json", "-backends", "lru", "testdata/" + tt.args[0]}, tt.args[1:]...), nil, &stdout, &stderr)
		if err := json.Unmarshal([]byte(stdout.String()), &report); code != 0 || err != nil {
			t.Errorf("%s: exit %d with %q", tt.args, code, &stderr)
			continue
		}
		h := report.Hits[0]
		span := cmp.Or(h.Expiry, new(bench.Expiry)).Span
		if h.Requests != tt.requests || h.Distinct != tt.distinct || span != tt.span || !strings.Contains(h.About, tt.readAs) || len(h.Warnings) != int(h.Lines.Bad) {
			t.Errorf("got %d requests for %d keys in %v, %s %q; want %+v", h.Requests, h.Distinct, span, h.About, h.Warnings, tt)
		}
	}
}

func TestSizesAndTTLs(t *testing.T) {
	cfg, err := parse(strings.Fields("- -sizes 500,20k,1M,64MiB,2GB,1.5Gi,0.5k,100B -ttls 90s,2d -sample 10%"))
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(cfg.run.Sizes, []int64{500, 20_000, 1e6, 64 << 20, 2e9, 3 << 29, 500, 100}) ||
		!slices.Equal(cfg.run.TTLs, []time.Duration{90 * time.Second, 48 * time.Hour}) || cfg.read.Sample != 0.1 {
		t.Errorf("got %+v", cfg)
	}
}

func TestHelp(t *testing.T) {
	var stdout, stderr strings.Builder
	if code := run([]string{"-h"}, nil, &stdout, &stderr); code != 0 || stdout.String() != usage {
		t.Errorf("exit %d with %q", code, &stdout)
	}
}

func TestProgressKeepsToOneLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		p := &progress{out: &out, width: 4}
		p.show("a\nbcdef")
		p.show("too soon")
		time.Sleep(time.Second)
		p.show("b")
		p.clear()
		if want := "\ra\ufffdbc\r\rb   \r\r    \r"; out.String() != want {
			t.Errorf("got %q, want %q", &out, want)
		}
	})
}
