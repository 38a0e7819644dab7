package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cortado-cache/cortado/bench"
)

const usage = `Usage: cortado-bench [flags] [FILE ...]

Compares cortado's backends. With no FILE it takes every measure, on generated
workloads. With FILEs it replays those access logs and gives hit ratios. A FILE
may be compressed with gzip, xz or zstd, and - is standard input.

Reading
  -format NAME      lines, csv, tsv, arc, lirs, u32 or u64 (default: by content)
  -key COLUMN       the key's column, by name or number from 1 (default: "key")
  -weight COLUMN    the column of each entry's weight, such as its bytes

Measuring (a LIST has commas between its items)
  -backends LIST    of adaptive, lru, ristretto (default: all)
  -measures LIST    of hits, speed, memory, stampede (default: all; with FILE, hits)
  -sizes LIST       hits: capacities, such as 500,20k,1M (default: five that suit
                    the trace); total weights if there is a -weight
  -goroutines LIST  speed: goroutine counts (default: 1, the cores, 4 x the cores)
  -reads LIST       speed: percentages of calls that read (default: 100,90,50)
  -duration TIME    speed: time spent on each row of the table (default: 300ms)

Output
  -json             print JSON in place of the table
  -html FILE        also write a page with charts
`

type config struct {
	files []string
	read  bench.ReadOptions
	run   bench.Options
	json  bool
	html  string
}

// parse checks all that can be checked without touching a file.
func parse(args []string) (*config, error) {
	cfg := new(config)
	fs := flag.NewFlagSet("cortado-bench", flag.ContinueOnError)
	fs.SetOutput(io.Discard)
	fs.Func("format", "", text(&cfg.read.Format))
	fs.Func("key", "", text(&cfg.read.Key))
	fs.Func("weight", "", text(&cfg.read.Weight))
	fs.Func("backends", "", list(&cfg.run.Backends, parseBackend))
	fs.Func("measures", "", list(&cfg.run.Measures, func(s string) (bench.Measure, error) { return bench.Measure(s), nil }))
	fs.Func("sizes", "", list(&cfg.run.Sizes, parseSize))
	fs.Func("goroutines", "", list(&cfg.run.Goroutines, parseInt))
	fs.Func("reads", "", list(&cfg.run.Reads, parseInt))
	fs.Func("duration", "", func(s string) (err error) {
		if cfg.run.Duration, err = time.ParseDuration(s); err != nil || cfg.run.Duration == 0 {
			return errors.New("want a time such as 500ms or 2s")
		}
		return nil
	})
	fs.BoolVar(&cfg.json, "json", false, "")
	fs.Func("html", "", text(&cfg.html))

	// Package flag stops at the first file, and people put flags after it.
	for len(args) > 0 {
		if err := fs.Parse(args); err != nil {
			return nil, err
		}
		rest := fs.Args()
		if used := len(args) - len(rest); len(rest) == 0 || used > 0 && args[used-1] == "--" {
			cfg.files = append(cfg.files, rest...)
			break
		}
		cfg.files, args = append(cfg.files, rest[0]), rest[1:]
	}
	if len(cfg.files) > 0 && len(cfg.run.Measures) == 0 {
		cfg.run.Measures = []bench.Measure{bench.Hits}
	}
	return cfg, cfg.validate()
}

func (cfg *config) validate() error {
	if err := cfg.read.Validate(); err != nil {
		return err
	}
	if err := cfg.run.Validate(); err != nil {
		return err
	}
	switch at := slices.Index(cfg.files, "-"); {
	case len(cfg.files) == 0 && cfg.read != (bench.ReadOptions{}):
		return errors.New("-format, -key and -weight need a FILE, or - for standard input")
	case len(cfg.files) > 0 && !slices.Contains(cfg.run.Measures, bench.Hits):
		return fmt.Errorf("-measures must include hits when there is a FILE, got %v", cfg.run.Measures)
	case at >= 0 && slices.Contains(cfg.files[at+1:], "-"):
		return errors.New("standard input can be read only once, got - twice")
	case strings.HasPrefix(cfg.html, "-"):
		return fmt.Errorf("-html needs a file's name, got %q", cfg.html)
	}
	return nil
}

func text(to *string) func(string) error {
	return func(s string) error {
		if *to = s; strings.TrimSpace(s) == "" {
			return errors.New("it is empty")
		}
		return nil
	}
}

// list appends, so a flag may also be repeated.
func list[T any](to *[]T, parse func(string) (T, error)) func(string) error {
	return func(s string) error {
		for item := range strings.SplitSeq(s, ",") {
			value, err := parse(strings.TrimSpace(item))
			if err != nil {
				return err
			}
			*to = append(*to, value)
		}
		return nil
	}
}

func parseBackend(name string) (bench.Backend, error) {
	var names []string
	for _, b := range bench.Backends() {
		if b.Name == name {
			return b, nil
		}
		names = append(names, b.Name)
	}
	return bench.Backend{}, fmt.Errorf("%q is not one of %s", name, strings.Join(names, ", "))
}

func parseInt(s string) (int, error) {
	n, err := strconv.Atoi(s)
	if err != nil {
		return 0, fmt.Errorf("%q is not a whole number", s)
	}
	return n, nil
}

// parseSize reads a whole number, with an optional k, M, G or T for a power of 1,000.
func parseSize(s string) (int64, error) {
	if len(s) > 1 && s[0] == '0' {
		return 0, fmt.Errorf("%q has a leading zero; commas separate sizes, so write 10k or 10000 for 10,000", s)
	}
	digits := s
	if len(s) > 1 {
		if at := strings.Index("KMGT", strings.ToUpper(s[len(s)-1:])); at >= 0 {
			digits = s[:len(s)-1] + strings.Repeat("000", at+1)
		}
	}
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a whole number such as 500, 20k or 1M, below 2^63", s)
	}
	return n, nil
}
