package bench

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// Trace is a sequence of at most 50 million requests.
type Trace struct {
	Name    string
	About   string   // where it came from, or how it was read; shown in the report
	Keys    []uint64 // one for each request
	Weights []int64  // nil, or one for each request, from 1 to 2^36
}

func (t Trace) validate() error {
	if len(t.Keys) < 1 || len(t.Keys) > trace.MaxRequests {
		return fmt.Errorf("bench: Traces must have from 1 to %d Keys, got %d in %q", trace.MaxRequests, len(t.Keys), t.Name)
	}
	if t.Weights != nil && len(t.Weights) != len(t.Keys) {
		return fmt.Errorf("bench: Traces must have as many Weights as Keys, got %d and %d in %q", len(t.Weights), len(t.Keys), t.Name)
	}
	if at := slices.IndexFunc(t.Weights, func(w int64) bool { return w < 1 || w > trace.MaxWeight }); at >= 0 {
		return fmt.Errorf("bench: Traces must have Weights from 1 to %d, got %d in %q", trace.MaxWeight, t.Weights[at], t.Name)
	}
	return nil
}

// ReadOptions say how to read a trace. The zero value tells everything from the content.
type ReadOptions struct {
	// Format is empty, or one of:
	//
	//	lines     every line that is not blank is a key
	//	csv, tsv  a table; csv also finds semicolons, tabs and bars
	//	arc       "start count _ _" stands for count keys from start
	//	lirs      one integer a line; a line of * is no request
	//	u32, u64  big-endian integers, back to back
	Format string

	// Key and Weight are columns of a table, each by its name in the header or its
	// number from 1. An empty Key means the column named "key", or the only one.
	// An empty Weight means no weights.
	Key, Weight string
}

// Validate returns an error that names the first bad field.
func (o ReadOptions) Validate() error {
	if err := trace.Options(o).Validate(); err != nil {
		return fmt.Errorf("bench: %w", err)
	}
	return nil
}

// ReadTrace reads an access log, which may be compressed with gzip, xz or zstd.
// It blocks until r ends or fails. name labels the trace and any error, and has no
// say in the format. Text keys become 64-bit hashes.
//
// What it decided about the input, such as a header that it skipped, is in the
// result's About. Where the content leaves doubt, it returns an error that names
// the option to set. It refuses a line over 64 KiB, more than 50 million requests
// or 8 GiB, and large input that expands more than 500 times.
func ReadTrace(name string, r io.Reader, opts ReadOptions) (Trace, error) {
	if err := opts.Validate(); err != nil {
		return Trace{}, err
	}
	log, err := trace.Read(r, trace.Options(opts))
	if err != nil {
		return Trace{}, fmt.Errorf("bench: %s: %w", name, err)
	}
	return Trace{Name: name, About: "Read as: " + strings.Join(log.Notes, "; ") + ".", Keys: log.Keys, Weights: log.Weights}, nil
}
