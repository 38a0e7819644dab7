package main

import (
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
	if page, err := os.ReadFile("out.html"); err != nil || strings.Count(string(page), "<svg") != 2 {
		t.Errorf("the page lacks its two charts: %v", err)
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
		{"-key url", "need a FILE", 2},
		{"- -backends lfu", "adaptive, lru, ristretto", 2},
		{"- -sizes 0", "-sizes must be at least 1", 2},
		{"- -sizes 10,000", "leading zero", 2},
		{"- -sizes 99999999T", "below 2^63", 2},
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
