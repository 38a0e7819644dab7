// Command cortado-bench compares cortado's backends, on generated workloads or on
// your own access logs.
//
//	cortado-bench
//	cortado-bench -key url -weight bytes -html report.html access.csv.gz
//
// Run it with -h for the flags. It exits with 2 for a bad command line, and with 1
// for any other failure.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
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

func (cfg *config) measure(stdin io.Reader, p *progress) (*bench.Report, error) {
	defer p.clear()
	opts := cfg.run
	opts.Progress = p.show
	for _, path := range cfg.files {
		t, err := cfg.readFile(path, stdin, p)
		if err != nil {
			return nil, err
		}
		opts.Traces = append(opts.Traces, t)
	}
	return bench.Run(context.Background(), opts)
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
