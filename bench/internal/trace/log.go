package trace

import (
	"errors"
	"math"
	"slices"
	"time"
)

// Op is what an event does to a cache.
type Op uint8

// The operations. Only a Get is a request.
const (
	Get    Op = iota
	Set       // stores a value
	Change    // a write that does not give the new value, such as an HTTP POST; it removes the old one
	Delete
	Clear // removes every key

	loaded // only tells the weight and load time of a key; finish takes it out
	other  // is counted and not kept
)

// Log is what was read: one event for each index of its columns.
type Log struct {
	Keys []uint64

	// Each of these is nil if the input does not have it.
	Ops     []Op
	Weights []int64
	Times   []time.Duration // since the input's first event, in order
	Loads   []time.Duration

	// These describe the whole input, sampled or not.
	Lines    Lines
	Requests int
	Span     time.Duration // from the first event to the last

	// Rate is the share of the keys that the columns hold. Fair and FairWeight are
	// the requests, and their weight, that such a share holds on average.
	Rate, Fair, FairWeight float64

	Room int64 // bytes left for caches under Options.Memory, or 0 for no limit

	Notes    []string // every decision made about the input, for the user to check
	Warnings []string // signs that the result may mislead, as sentences
}

// Lines mirrors bench.Lines.
type Lines struct{ Reads, Writes, Deletes, Other, Bad int64 }

func (n *Lines) count(op Op) {
	switch op {
	case Get:
		n.Reads++
	case Set, Change:
		n.Writes++
	case Delete, Clear:
		n.Deletes++
	default:
		n.Other++
	}
}

// Op returns the operation of event i.
func (l *Log) Op(i int) Op {
	if l.Ops == nil {
		return Get
	}
	return l.Ops[i]
}

// Weight returns the weight of event i, which is 1 in a log without weights.
func (l *Log) Weight(i int) int64 {
	if l.Weights == nil {
		return 1
	}
	return l.Weights[i]
}

// Requested returns the keys and weights of the requests alone.
func (l *Log) Requested() ([]uint64, []int64) {
	if l.Ops == nil {
		return l.Keys, l.Weights
	}
	requests := Log{Keys: slices.Clone(l.Keys), Weights: slices.Clone(l.Weights)}
	requests.keep(func(i int) bool { return l.Ops[i] == Get })
	return requests.Keys, requests.Weights
}

// event is one row of a Log.
type event struct {
	key        uint64
	op         Op
	weight     int64 // or empty, or unknown
	time, load time.Duration
}

// Weights and load times that finish takes from other lines of the same key.
const (
	empty   = 0  // a weight only: the line had no body, as on a miss or a 304
	unknown = -1 // the line does not say
)

// use gives the log the columns that the input has.
func (l *Log) use(weights, times, loads bool) {
	if weights {
		l.Weights = []int64{}
	}
	if times {
		l.Times = []time.Duration{}
	}
	if loads {
		l.Loads = []time.Duration{}
	}
}

// addLine adds a line that stands for count of e.
func (l *reader) addLine(e event, count int) error {
	l.Lines.count(e.op)
	for range count {
		if err := l.add(e); err != nil {
			return err
		}
	}
	return nil
}

// ignore counts a line that is no request, write or delete.
func (l *reader) ignore(what []byte) {
	const mostKinds, longest = 50, 40
	l.Lines.Other++
	if kind := string(what[:min(len(what), longest)]); len(l.ignored) < mostKinds || l.ignored[kind] > 0 {
		l.ignored[kind]++
	}
}

// add counts e, and keeps it if its key is in the sample.
func (l *reader) add(e event) error {
	if e.op == Get {
		if l.Requests == math.MaxInt {
			return fatal{errors.New("too many requests to count; replay a part of the trace")}
		}
		l.Requests++
		if e.weight > 0 {
			l.weighed, l.weight = l.weighed+1, l.weight+float64(e.weight)
		}
	}
	l.earliest, l.latest = min(l.earliest, e.time), max(l.latest, e.time)
	if e.op != Get && l.Ops == nil {
		l.Ops = make([]Op, len(l.Keys), cap(l.Keys))
	}
	if keep, err := l.admit(e); !keep {
		return err
	}
	l.Keys = append(l.Keys, e.key)
	push(&l.Ops, e.op)
	push(&l.Weights, e.weight)
	push(&l.Times, e.time)
	push(&l.Loads, e.load)
	return nil
}

func push[T any](column *[]T, value T) {
	if *column != nil {
		*column = append(*column, value)
	}
}

// column is what is done alike to the columns, whatever their types.
type column interface {
	move(to, from int)
	cut(length int)
	reserve(capacity int)
	arrange(order []int32)
}

type columnOf[T any] struct{ values *[]T }

func (c columnOf[T]) move(to, from int) { (*c.values)[to] = (*c.values)[from] }
func (c columnOf[T]) cut(length int)    { *c.values = (*c.values)[:length] }
func (c columnOf[T]) reserve(n int)     { *c.values = append(make([]T, 0, n), *c.values...) }

func (c columnOf[T]) arrange(order []int32) {
	arranged := make([]T, len(order))
	for to, from := range order {
		arranged[to] = (*c.values)[from]
	}
	*c.values = arranged
}

func withColumn[T any](all []column, values *[]T) []column {
	if *values == nil {
		return all
	}
	return append(all, columnOf[T]{values})
}

func (l *Log) columns() []column {
	all := withColumn([]column{columnOf[uint64]{&l.Keys}}, &l.Ops)
	return withColumn(withColumn(withColumn(all, &l.Weights), &l.Times), &l.Loads)
}

// keep drops the events that do not pass.
func (l *Log) keep(passes func(i int) bool) {
	all, n := l.columns(), 0
	for i := range l.Keys {
		if passes(i) {
			for _, c := range all {
				c.move(n, i)
			}
			n++
		}
	}
	for _, c := range all {
		c.cut(n)
	}
}

func (l *Log) reserve(capacity int) {
	for _, c := range l.columns() {
		c.reserve(capacity)
	}
}
