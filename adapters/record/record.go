// Package record writes a trace of a running cache, from which cortado-bench works
// out the capacity, TTL and backend that suit it.
//
//	summary, err := record.Trace(ctx, file, cache, record.Options{Duration: time.Hour, Sample: 0.05})
//
// A trace is text. It holds no values, and keys only as hashes with a random seed
// that is not kept:
//
//	#cortado-trace 2 sample=0.05
//	1200 get 9f3c51d207aa64e8 - -
//	21450 load 9f3c51d207aa64e8 512 20250
//	#end requests=20 weight=430.5 dropped=0
//
// The first line has the format's version and the share of the keys that was kept.
// A record is the microseconds since the start; get, load, set, del or clear, as in
// [memoize.EventKind]; the key; the weight; and the microseconds that a load took.
// A dash stands for what is not known. The last line has the number and mean weight of
// the lookups of all keys, kept or not, and the number of records that were dropped.
//
// A load that left its key without a value is "empty" in place of "load". If a del
// follows, it failed. If hits follow, the cache remembers that the key is absent.
// Version 1 lacks that word, and is still written for a cache that has no Peek method.
package record

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"io"
	"math"
	"reflect"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// Cache is a cache that can be recorded, such as a cortado.Cache or a [memoize.Cache].
type Cache[K comparable] interface {
	Watch(func(memoize.Event[K])) (stop func())
}

// Options bound a recording. The zero value records every key for ten minutes, or 100 MB.
type Options struct {
	Duration time.Duration // 0 means ten minutes
	MaxBytes int64         // 0 means 100 MB, which is about three million records
	Sample   float64       // the share of the keys to record, each with all of its uses; 0 means all
}

// Summary is what a recording came to.
type Summary struct {
	Records int64
	Dropped int64 // records lost because the writer fell behind
	Full    bool  // MaxBytes ended it
}

const (
	leastBytes  = 1000
	leastSample = 1e-6
	footerRoom  = 80

	// The queue is emptied on a timer, so that no caller has to wake the writer.
	queueLength = 1 << 16
	drainEvery  = 5 * time.Millisecond
)

// Trace records cache to w. It blocks until Duration is up, MaxBytes is reached or
// ctx ends, each of which leaves a whole trace and no error, or until w fails.
//
// Only its own goroutine uses w. The cache's callers never wait for that: when it
// falls behind, records are dropped. Several recordings may run at once.
func Trace[K comparable](ctx context.Context, w io.Writer, cache Cache[K], opts Options) (Summary, error) {
	if err := check.First("record",
		check.That(w != nil && cache != nil, "the writer and the cache must not be nil"),
		check.NotNegative("Duration", opts.Duration),
		check.That(opts.MaxBytes == 0 || opts.MaxBytes >= leastBytes, "MaxBytes must be at least %d, got %d", leastBytes, opts.MaxBytes),
		check.That(opts.Sample == 0 || opts.Sample >= leastSample && opts.Sample <= 1, "Sample must be from %g to 1, got %v", leastSample, opts.Sample),
	); err != nil {
		return Summary{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(opts.Duration, 10*time.Minute))
	defer cancel()
	sample := cmp.Or(opts.Sample, 1)
	hasValue, version := peeker(cache), 2
	if hasValue == nil {
		version = 1
	}
	header := fmt.Sprintf("#cortado-trace %d sample=%g\n", version, sample)
	r := &recorder{
		began: time.Now(), threshold: math.MaxUint64, queue: make(chan record, queueLength),
		requests: xsync.NewCounter(), weighed: xsync.NewCounter(), weight: xsync.NewCounter(),
		out: bufio.NewWriterSize(w, 64<<10), room: cmp.Or(opts.MaxBytes, 100_000_000) - int64(len(header)) - footerRoom,
	}
	if sample < 1 {
		r.threshold = uint64(sample * (1 << 64))
	}
	_, r.err = r.out.WriteString(header)

	seed := maphash.MakeSeed()
	stop := cache.Watch(func(e memoize.Event[K]) {
		rec := record{kind: e.Kind, key: maphash.Comparable(seed, e.Key), weight: e.Weight, took: e.Took}
		rec.empty = rec.kind == memoize.EventLoad && rec.key <= r.threshold && hasValue != nil && !hasValue(e.Key)
		r.offer(rec)
	})
	defer stop()
	defer context.AfterFunc(ctx, stop)() // even if w is stuck
	r.run(ctx)
	stop()
	return r.finish()
}

// peeker returns a function that reports whether a key has a value, or nil if the cache has
// no Peek. An event does not say. It takes reflection, since Cache leaves out the value's type.
func peeker[K comparable](cache Cache[K]) func(K) bool {
	peek := reflect.ValueOf(cache).MethodByName("Peek")
	if !peek.IsValid() {
		return nil
	}
	if t := peek.Type(); t.NumIn() != 1 || t.In(0) != reflect.TypeFor[K]() || t.NumOut() != 2 || t.Out(1).Kind() != reflect.Bool {
		return nil
	}
	return func(key K) bool { return peek.Call([]reflect.Value{reflect.ValueOf(&key).Elem()})[1].Bool() }
}

type record struct {
	kind     memoize.EventKind
	empty    bool // a load left the key without a value
	key      uint64
	weight   int64
	at, took time.Duration
}

type recorder struct {
	// The cache's callers use these.
	began     time.Time
	threshold uint64 // the greatest hash that is kept
	queue     chan record
	dropped   atomic.Int64

	// They also count the requests for all keys, those with a known weight, and its sum.
	requests, weighed, weight *xsync.Counter

	// Only the goroutine in Trace uses these.
	out     *bufio.Writer
	line    []byte
	room    int64
	err     error
	summary Summary
}

// offer does not block.
func (r *recorder) offer(rec record) {
	if rec.kind == memoize.EventGet {
		r.requests.Inc()
	}
	if rec.weight > 0 && rec.kind != memoize.EventSet { // a hit, or the load that stands for a miss
		r.weighed.Inc()
		r.weight.Add(rec.weight)
	}
	if rec.kind == memoize.EventClear {
		rec.key = 0
	}
	if rec.key > r.threshold {
		return
	}
	rec.at = time.Since(r.began)
	select {
	case r.queue <- rec:
	default:
		r.dropped.Add(1)
	}
}

func (r *recorder) run(ctx context.Context) {
	ticker := time.NewTicker(drainEvery)
	defer ticker.Stop()
	for r.drain() {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

var words = [...]string{
	memoize.EventGet: " get ", memoize.EventLoad: " load ", memoize.EventSet: " set ", memoize.EventDelete: " del ", memoize.EventClear: " clear ",
}

// drain writes the records that are waiting, and reports whether more can follow.
func (r *recorder) drain() bool {
	for n := len(r.queue); n > 0 && r.err == nil && !r.summary.Full; n-- {
		rec := <-r.queue
		line := strconv.AppendInt(r.line[:0], rec.at.Microseconds(), 10)
		word := words[rec.kind]
		if rec.empty {
			word = " empty "
		}
		line = strconv.AppendUint(append(line, word...), rec.key, 16)
		line = appendKnown(line, rec.weight, rec.weight > 0)
		r.line = append(appendKnown(line, rec.took.Microseconds(), rec.kind == memoize.EventLoad), '\n')
		r.room -= int64(len(r.line))
		if r.room < 0 {
			r.summary.Full = true
			break
		}
		_, r.err = r.out.Write(r.line)
		r.summary.Records++
	}
	return r.err == nil && !r.summary.Full
}

func appendKnown(line []byte, n int64, known bool) []byte {
	if !known {
		return append(line, " -"...)
	}
	return strconv.AppendInt(append(line, ' '), n, 10)
}

// finish writes what is left, once the cache is no longer watched.
func (r *recorder) finish() (Summary, error) {
	r.drain()
	s, requests := &r.summary, float64(r.requests.Value())
	s.Dropped = r.dropped.Load()
	if s.Full { // the records that did not fit take their share of the requests with them
		covered := float64(s.Records + s.Dropped)
		requests *= covered / (covered + float64(len(r.queue)+1))
	}
	weight := float64(r.weight.Value()) / float64(max(1, r.weighed.Value()))
	fmt.Fprintf(r.out, "#end requests=%.0f weight=%.6g dropped=%d\n", requests, weight, s.Dropped)
	if err := r.out.Flush(); err != nil { // it repeats any earlier one
		return *s, fmt.Errorf("record: %w", err)
	}
	return *s, nil
}
