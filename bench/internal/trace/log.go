package trace

import (
	"errors"
	"math"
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

	Loaded // the end of a load, in a recording; package origin takes it out
	other  // is counted and not kept
)

// Answer is what the origin says to a request, if a cache has to ask it.
type Answer uint8

// The answers.
const (
	Found  Answer = iota
	Absent        // the key has no value, which a cache may remember
	Failed        // an error, which it does not
)

// Log is what was read: one event for each index of its columns.
type Log struct {
	Keys []uint64

	// Each of these is nil if the input does not have it.
	Ops     []Op
	Answers []Answer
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

	HidesAbsences bool  // an absent key may look like one with a value
	Room          int64 // bytes left for caches under Options.Memory, or 0 for no limit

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
func (l *Log) Op(i int) Op { return cell(l.Ops, i) }

// Answer returns the answer to event i, if it is a request.
func (l *Log) Answer(i int) Answer { return cell(l.Answers, i) }

// Weight returns the weight of event i, which is 1 in a log without weights.
func (l *Log) Weight(i int) int64 {
	if l.Weights == nil {
		return 1
	}
	return l.Weights[i]
}

// event is one row of a Log.
type event struct {
	key        uint64
	op         Op
	answer     Answer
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

// ignore stands in for addLine, for a line that is no request, write or delete. It returns nil.
func (l *reader) ignore(what string) error {
	const mostKinds, longest = 50, 40
	l.Lines.Other++
	if kind := what[:min(len(what), longest)]; len(l.ignored) < mostKinds || l.ignored[kind] > 0 {
		l.ignored[kind]++
	}
	return nil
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
	if e.answer != Found && l.Answers == nil {
		l.Answers = make([]Answer, len(l.Keys), cap(l.Keys))
	}
	if keep, err := l.admit(e); !keep {
		return err
	}
	l.Keys = append(l.Keys, e.key)
	push(&l.Ops, e.op)
	push(&l.Answers, e.answer)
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

// Rows returns a copy of l that has only the given events, in that order.
func (l Log) Rows(rows []int32) *Log {
	l.rebuild(rows, len(rows))
	return &l
}

// rebuild gives each column new memory, with the events of rows in it, or all if rows is nil.
func (l *Log) rebuild(rows []int32, capacity int) {
	gather(&l.Keys, rows, capacity)
	gather(&l.Ops, rows, capacity)
	gather(&l.Answers, rows, capacity)
	gather(&l.Weights, rows, capacity)
	gather(&l.Times, rows, capacity)
	gather(&l.Loads, rows, capacity)
}

func gather[T any](column *[]T, rows []int32, capacity int) {
	if *column == nil {
		return
	}
	gathered := make([]T, 0, capacity)
	if rows == nil {
		gathered = append(gathered, *column...)
	}
	for _, row := range rows {
		gathered = append(gathered, (*column)[row])
	}
	*column = gathered
}

// Where returns the events that pass, for Rows.
func (l *Log) Where(passes func(i int) bool) []int32 {
	rows := make([]int32, 0, len(l.Keys))
	for i := range l.Keys {
		if passes(i) {
			rows = append(rows, int32(i))
		}
	}
	return rows
}

// Requested returns the keys and weights of the requests alone.
func (l *Log) Requested() ([]uint64, []int64) {
	requests := &Log{Keys: l.Keys, Weights: l.Weights}
	if l.Ops != nil {
		requests = requests.Rows(l.Where(func(i int) bool { return l.Ops[i] == Get }))
	}
	return requests.Keys, requests.Weights
}
