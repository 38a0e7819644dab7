package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cortado-cache/cortado/bench"
)

const usage = `Usage: cortado-bench [flags] [FILE ...]

With FILEs it replays those logs, and prints the Options that suit each, with
their hit ratio. With none it takes every measure, on generated workloads. A FILE
may be compressed with gzip, xz or zstd, and - is standard input. Flags may come
before or after the files, and are checked before any work starts.

Reading (a FIELD is a name, or a column's number from 1)
  -format NAME      access, elb, w3c, jsonl, logfmt, redis, cortado, twitter, oracle,
                    csv, tsv, lines, arc, lirs, u32 or u64 (default: by content)
  -pattern REGEXP   for any other text: its named groups are the fields, as in
                    'GET (?P<key>\S+)'; others may be time, op, weight and status
  -key FIELD,...    the key's fields (default: the format's own, or the one named "key")
  -weight FIELD     each entry's weight; "bytes" is the format's own size
  -time FIELD       when a line happened; a unit may follow, as in ts:ms
  -op FIELD         what tells reads from writes and deletes
  -count FIELD      how many times a line happened
  -load-time FIELD  how long the origin took; a unit may follow, as in took:ms
  -status FIELD     the HTTP status: 404 and 410 are absent keys, other errors failures
                    (these five are found unasked where they can be; or give none)
  -skip-bad         skip and count bad lines, rather than stop at the first
  -memory SIZE      keep within this, by sampling a long log's keys (default: 1GB)
  -sample SHARE     replay only this share of the keys, such as 0.1 or 10%

Measuring (a LIST has commas between its items)
  -backends LIST    of adaptive, lru, ristretto (default: all)
  -measures LIST    of hits, speed, memory, stampede (default: all; with FILE, hits)
  -sizes LIST       hits: capacities, such as 500,20k,64MiB (default: a dozen that
                    suit the trace); total weights if there is a -weight;
                    k, M, G and T are powers of 1,000, and KiB to TiB of 1,024
  -ttls LIST        hits: TTLs, such as 30s,5m,1d (default: a few that suit the trace)
  -refresh PERCENT  hits: try refresh-ahead at this share of each TTL (default: 80)
  -goroutines LIST  speed: goroutine counts (default: 1, the cores, 4 x the cores)
  -reads LIST       speed: percentages of calls that read (default: 100,90,50)
  -duration TIME    speed: time spent on each row of the table (default: 300ms)

Output
  -json             print the fields of bench.Report as JSON, in place of the table
  -html FILE        also write a page with charts, which needs no network;
                    only an .html or .htm file is overwritten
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
	fs.Func("time", "", text(&cfg.read.Time))
	fs.Func("op", "", text(&cfg.read.Op))
	fs.Func("count", "", text(&cfg.read.Count))
	fs.Func("load-time", "", text(&cfg.read.LoadTime))
	fs.Func("status", "", text(&cfg.read.Status))
	fs.Func("pattern", "", text(&cfg.read.Pattern))
	fs.BoolVar(&cfg.read.SkipBad, "skip-bad", false, "")
	fs.Func("memory", "", positive(&cfg.read.Memory, parseSize))
	fs.Func("sample", "", positive(&cfg.read.Sample, parseShare))
	fs.Func("ttls", "", list(&cfg.run.TTLs, parseTTL))
	fs.Func("refresh", "", positive(&cfg.run.Refresh, func(s string) (int, error) { return parseInt(strings.TrimSuffix(s, "%")) }))
	fs.Func("backends", "", list(&cfg.run.Backends, parseBackend))
	fs.Func("measures", "", list(&cfg.run.Measures, func(s string) (bench.Measure, error) { return bench.Measure(s), nil }))
	fs.Func("sizes", "", list(&cfg.run.Sizes, parseSize))
	fs.Func("goroutines", "", list(&cfg.run.Goroutines, parseInt))
	fs.Func("reads", "", list(&cfg.run.Reads, parseInt))
	fs.Func("duration", "", func(s string) (err error) {
		cfg.run.Duration, err = time.ParseDuration(s)
		if err != nil || cfg.run.Duration == 0 {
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
	case len(cfg.files) == 0 && (cfg.read != bench.ReadOptions{} || len(cfg.run.TTLs) > 0 || cfg.run.Refresh != 0):
		return errors.New("the flags for reading, -ttls and -refresh need a FILE, or - for standard input")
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
		*to = s
		if strings.TrimSpace(s) == "" {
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

func positive[T int | int64 | float64](to *T, parse func(string) (T, error)) func(string) error {
	return func(s string) (err error) {
		*to, err = parse(s)
		if err == nil && *to <= 0 {
			return errors.New("it must be above 0")
		}
		return err
	}
}

func parseShare(s string) (float64, error) {
	number, percent := strings.CutSuffix(s, "%")
	share, err := strconv.ParseFloat(number, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a share such as 0.1 or 10%%", s)
	}
	if percent {
		share /= 100
	}
	return share, nil
}

// parseTTL also reads whole days.
func parseTTL(s string) (time.Duration, error) {
	if days, err := strconv.ParseUint(strings.TrimSuffix(s, "d"), 10, 16); err == nil && strings.HasSuffix(s, "d") {
		return time.Duration(days) * 24 * time.Hour, nil
	}
	ttl, err := time.ParseDuration(s)
	if err != nil {
		return 0, fmt.Errorf("%q is not a time such as 30s, 5m or 1d", s)
	}
	return ttl, nil
}

var sizePattern = regexp.MustCompile(`^(?i)(-?\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?$`)

// parseSize reads a whole number. k, M, G and T are powers of 1,000, and Ki, Mi, Gi
// and Ti of 1,024. B may follow.
func parseSize(s string) (int64, error) {
	if len(s) > 1 && s[0] == '0' && s[1] != '.' {
		return 0, fmt.Errorf("%q has a leading zero; commas separate sizes, so write 10k or 10000 for 10,000", s)
	}
	// 1.000 is a thousand in much of the world, so a fraction needs a unit.
	if m := sizePattern.FindStringSubmatch(strings.TrimPrefix(s, "+")); m != nil && (m[2] != "" || !strings.Contains(s, ".")) {
		size, _ := new(big.Rat).SetString(m[1])
		base := big.NewRat(1000, 1)
		if m[3] != "" {
			base.SetInt64(1024)
		}
		for range strings.Index(" kmgt", strings.ToLower(m[2])) {
			size.Mul(size, base)
		}
		if n := new(big.Int).Quo(size.Num(), size.Denom()); n.IsInt64() {
			return n.Int64(), nil
		}
	}
	return 0, fmt.Errorf("%q is not a whole number such as 500, 20k or 64MiB, below 2^63", s)
}
