package bench

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/cortado-cache/cortado/bench/internal/origin"
	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// Trace is a sequence of at most 50 million requests.
//
// One from [ReadTrace] also carries the log's writes, deletes, times and load times.
// Replacing or reslicing its Keys or Weights leaves just those requests.
type Trace struct {
	Name    string
	About   string   // where it came from, or how it was read; shown in the report
	Keys    []uint64 // one for each request
	Weights []int64  // nil, or one for each request, from 1 to 2^36

	read *reading
}

// reading is the log that a Trace was read from, and the requests that it was given.
type reading struct {
	log     *trace.Log
	keys    []uint64
	weights []int64
}

// Lines counts a log's lines, or binary records, by kind. Headings are not counted.
// One line may stand for several requests, as with MGET or a repeat count.
type Lines struct {
	Reads   int64 `json:"reads"`
	Writes  int64 `json:"writes"`
	Deletes int64 `json:"deletes"`
	Other   int64 `json:"other"` // sound, but not about a cached value, such as a PING
	Bad     int64 `json:"bad"`   // skipped for ReadOptions.SkipBad
}

// events returns what is to be replayed.
func (t Trace) events() *trace.Log {
	if t.read != nil && same(t.Keys, t.read.keys) && same(t.Weights, t.read.weights) {
		return t.read.log
	}
	log := &trace.Log{Keys: t.Keys, Weights: t.Weights, Requests: len(t.Keys), Rate: 1, Fair: float64(len(t.Keys))}
	for _, w := range t.Weights {
		log.FairWeight += float64(w)
	}
	if t.read != nil && (t.read.log.Ops != nil || t.read.log.Times != nil || t.read.log.Rate < 1) {
		log.Warnings = []string{"Keys or Weights changed after ReadTrace, so they are replayed alone: with no writes or times, and not as a sample."}
	}
	return log
}

func same[T any](a, b []T) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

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
	//	access    lines with an HTTP request in them; elb is another name for it
	//	w3c       logs with a #Fields line, as of CloudFront, IIS and Zeek
	//	jsonl     one JSON object a line
	//	logfmt    name=value pairs
	//	redis     the output of MONITOR
	//	cortado   a recording by package record
	//	twitter   Twitter's cache traces
	//	oracle    libCacheSim's oracleGeneral
	//	csv, tsv  a table, such as Meta's CacheLib traces; csv also finds semicolons, tabs and bars
	//	lines     every line that is not blank is a key
	//	arc       "start count _ _" stands for count keys from start
	//	lirs      one integer a line; a line of * is no request
	//	u32, u64  big-endian integers, back to back
	Format string

	// Key and Weight are fields, each by its name or its column's number from 1. An
	// empty Key means the format's own, the field named "key", or the only column.
	// Key may be several, with commas between them. An empty Weight means no weights.
	Key, Weight string

	// These are the fields of the time, the operation, how many requests a line stands
	// for, and how long the origin took. Empty means the format's own or one with a
	// usual name, and "none" means none. A unit may follow Time or LoadTime: "took:ms".
	Time, Op, Count, LoadTime string

	// SkipBad skips and counts the lines that would stop the read, up to half of all.
	SkipBad bool

	// Sample is the share of the keys to keep. 0 means all that fit in Memory.
	Sample float64

	// Memory is the bytes that reading the trace and replaying it may take, from
	// 100 MB. It allows for garbage if the process has a [runtime/debug.SetMemoryLimit].
	// A longer trace is sampled by key. 0 means no limit.
	Memory int64

	// Pattern is a regular expression for a log of any other kind. Its named groups are
	// fields: key, and if you like time, op, weight, count, load_time and status. Lines
	// that do not match are counted and not replayed. It cannot be used with Format.
	Pattern string

	// Status is the field of the HTTP status. Empty and "none" are as for Time.
	Status string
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
// the option to set. It refuses large input that expands more than 500 times, and
// without opts.Memory, more than 50 million requests. A line may have 64 KiB in a
// table or a list of keys, and 4 MiB in other logs.
//
// # Wrappers
//
// A prefix on each line, as of kubectl or syslog, is passed over. Its time is used if the
// rest has none. If a JSON, logfmt or table record lacks the key, the log inside one of its
// fields is read, and the fields of both can be named. A key that holds a request line
// stands for its URL. In a wrapped log, lines of other kinds are counted and not replayed.
// One that starts a record and breaks off, as inside a quoted request or a JSON object, is bad.
//
// # Formats
//
//   - access: the fields are url, path, method, time, status and bytes, and a number counts
//     words. The time is the nearest before the request. The size is the first amount
//     after the status. The common and combined formats add client, referer and agent,
//     and their url starts with any virtual host. AWS load balancers add client and the
//     target's load time.
//   - w3c: the #Fields lines name the columns. The load time is time-taken, except on
//     CloudFront's own hits.
//   - jsonl, logfmt: a field must appear in the first 1,000 lines, and lines without
//     the key are not replayed. In logfmt, a number counts pairs.
//   - redis: each database has its own keys, but FLUSHDB clears all. A hash, list or
//     set is one value. The field bytes is the key and the value that was set.
//   - cortado: it has weights if the cache had Weigh. A load is not a request, but
//     shows whether the key's gets fail or find it absent.
//   - twitter: the field bytes is the key and the value.
//   - oracle: records of size 0 are not replayed, as in libCacheSim.
//   - arc: it is found unasked if the last column numbers the lines, or the last two are 0.
//   - u32, u64: short traces and pure loops need Format. A record of two 32-bit fields
//     cannot be told from one 64-bit key.
//
// # Tables
//
// A table is quoted as in RFC 4180, and split at tabs, semicolons, commas, bars or,
// failing those, spaces. It may have a first line such as "sep=;", titles, a header
// that repeats where files were joined, blank rows, padding, and rows that lack unused
// last columns. A header is found by the name given as Key. Otherwise it must have a
// usual name such as id or url, or look unlike the rows below it.
//
// Bad lines include a row with too many columns, an empty key, an unclosed quote, a
// footer such as "Total", and a key that a spreadsheet has rounded, such as 1.23457E+18.
//
// # Fields
//
// Names match in any case. A field that was found by its usual name, and turns out to
// hold something else, is left out with a warning.
//
//   - Time (timestamp, time, ts, op_time) is a date such as RFC 3339's, or a number. A
//     time since 1970 shows its unit. Other numbers are seconds, unless a unit follows
//     the field, as in "t:ms". Beside a column named date it may be a time of day,
//     as 23:59:58 or 235958. Lines are sorted by time.
//   - Op (op, operation, cmd, command, method, type) is a word such as get, set or delete, an
//     HTTP method, or a Redis command. Other lines are counted and not replayed.
//   - Status (status, status_code) is an HTTP status. 404 and 410 mean that the key is absent,
//     and any other from 400 up that a load would fail.
//   - Count (op_count) is how many times the line happened.
//   - LoadTime (load_time, load_ms, upstream_response_time) is a time such as 12ms, or a
//     number whose unit is in the field's name or after it: ":s", ":ms", ":us" or ":ns".
//   - Weight is a whole number with no separators. 0 or "-" counts as 1. In a log that
//     tells reads from writes it means a miss or no body, so the weight is taken from
//     another line of the key, if there is one.
func ReadTrace(name string, r io.Reader, opts ReadOptions) (Trace, error) {
	if err := opts.Validate(); err != nil {
		return Trace{}, err
	}
	log, err := trace.Read(r, trace.Options(opts))
	if err != nil {
		return Trace{}, fmt.Errorf("bench: %s: %w", name, err)
	}
	log = origin.Answer(log)
	keys, weights := log.Requested()
	about := "Read as: " + strings.Join(log.Notes, "; ") + "."
	return Trace{Name: name, About: about, Keys: keys, Weights: weights, read: &reading{log, keys, weights}}, nil
}
