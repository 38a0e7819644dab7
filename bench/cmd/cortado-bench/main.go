// Command cortado-bench finds the capacity, TTL and backend that suit your logs, or
// compares cortado's backends on generated workloads.
//
//	cortado-bench /var/log/nginx/access.log
//	cortado-bench -key url -weight bytes -html report.html access.csv.gz
//
// Run it with -h for the flags. It exits with 2 for a bad command line, and with 1
// for any other failure.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"

	"github.com/cortado-cache/cortado/bench"
	"github.com/cortado-cache/cortado/bench/internal/chart"
	"github.com/cortado-cache/cortado/bench/internal/option"
)

// There is no signal handler. Nothing is written until the run is over, so the
// default does the right thing: Ctrl-C ends the process at once, even in a blocked read.
func main() { os.Exit(run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr)) }

func run(args []string, stdin io.Reader, stdout, stderr io.Writer) (exitCode int) {
	fail := func(code int, err error) int {
		message := strings.TrimPrefix(option.AsFlags(err), "bench: ")
		for line := range strings.SplitSeq("cortado-bench: "+message, "\n") {
			fmt.Fprintln(stderr, chart.Printable(line))
		}
		return code
	}
	cfg, err := parse(args)
	if errors.Is(err, flag.ErrHelp) {
		fmt.Fprint(stdout, usage)
		return 0
	}
	if err != nil {
		return fail(2, fmt.Errorf("%w (-h lists the flags)", err))
	}
	if err := cfg.checkPaths(); err != nil {
		return fail(1, err)
	}
	if len(cfg.files) == 0 && isRedirected(stdin) {
		// Reading it unasked would hang under a parent that leaves the pipe open.
		fmt.Fprintln(stderr, "cortado-bench: standard input is not read; to replay it, give - as the file")
	}
	report, err := cfg.measure(stdin, newProgress(stderr))
	if err == nil {
		err = cfg.write(report, stdout)
	}
	if err != nil {
		return fail(1, err)
	}
	return 0
}

const defaultMemory = 1_000_000_000

// measure replays the files one after another, so that each has all of the memory.
func (cfg *config) measure(stdin io.Reader, p *progress) (*bench.Report, error) {
	defer p.clear()
	opts := cfg.run
	opts.Progress = p.show
	if len(cfg.files) == 0 {
		return bench.Run(context.Background(), opts)
	}
	cfg.read.Memory = cmp.Or(cfg.read.Memory, defaultMemory)
	// The limit is on the runtime's own memory, and the program's code comes on top.
	before := debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), cfg.read.Memory/10*9-30_000_000))
	defer debug.SetMemoryLimit(before)
	defer debug.SetGCPercent(debug.SetGCPercent(400)) // under that limit, collecting less often only saves time

	var hits []bench.HitsResult
	var report *bench.Report
	for i, path := range cfg.files {
		t, err := cfg.readFile(path, stdin, p)
		if err != nil {
			return nil, err
		}
		one := bench.Options{Measures: []bench.Measure{bench.Hits}, Backends: opts.Backends, Sizes: opts.Sizes, TTLs: opts.TTLs, Refresh: opts.Refresh, Progress: p.show}
		if i == len(cfg.files)-1 { // the other measures are taken once
			one = opts
		}
		one.Traces = []bench.Trace{t}
		report, err = bench.Run(context.Background(), one)
		if err != nil {
			return nil, err
		}
		hits = append(hits, report.Hits...)
	}
	report.Hits = hits
	return report, nil
}

// write tries both outputs, so that the failure of one does not lose the run.
func (cfg *config) write(report *bench.Report, stdout io.Writer) error {
	var pageErr error
	if cfg.html != "" {
		pageErr = writePage(cfg.html, report) // first, since a closed pipe ends the process
	}
	if !cfg.json {
		return errors.Join(pageErr, report.WriteTable(stdout))
	}
	encoder := json.NewEncoder(stdout)
	encoder.SetIndent("", "  ")
	return errors.Join(pageErr, encoder.Encode(report))
}
