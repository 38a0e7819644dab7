package trace

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// columns finds the cells of a format's records.
type columns interface {
	pick(opt option.Name, value string) (int, error) // by an option's name or number
	named(name string) int                           // or -1
	name(at int) string                              // or nothing
	label(at int) string                             // for a message
}

// The names under which fields are found without an option.
var (
	keyNames   = []string{"key", "cache_key"}
	timeNames  = []string{"timestamp", "time", "ts", "@timestamp", "op_time", "datetime", "time_iso8601", "time_local", "timestamp_ms", "time_ms", "ts_ms"}
	opNames    = []string{"op", "operation", "cmd", "command", "method", "request_method", "http_method"}
	countNames = []string{"op_count"}
	loadNames  = []string{"load_time", "load_ms", "load_time_ms", "upstream_response_time"}
)

// firstNamed returns the first of names that c has, as c spells it: op_count may be "Op Count" or opCount.
func firstNamed(c columns, names []string) string {
	for _, name := range names {
		for _, gap := range []string{"_", " ", "-", ""} {
			if spelled := strings.ReplaceAll(name, "_", gap); c.named(spelled) >= 0 {
				return spelled
			}
		}
	}
	return ""
}

// source is what a format knows of its records.
type source struct {
	columns
	sample [][][]byte // the cells of the first records
	key    int

	own   Options // the fields that the format defines, in place of a search by name
	fixed bool    // so a field that own leaves out is not there
	http  bool    // the operations are HTTP methods

	zeroIsEmpty bool // a weight of 0 says nothing of the key's value
}

// field is a cell with a meaning.
type field struct {
	at      int // or -1
	unit    time.Duration
	guessed bool // it was found by its name alone, so it may hold something else
}

// of returns nothing if the record is too short.
func (f field) of(cells [][]byte) []byte {
	if f.at < 0 || f.at >= len(cells) {
		return nil
	}
	return cells[f.at]
}

// fields turns a record's cells into an event.
type fields struct {
	source
	l                                   *reader
	weight, time, date, op, count, load field

	clock   timeParser
	stamp   []byte // a date and a time, joined
	strange bool   // an operation has not been understood
}

// bind settles which cell means what, and says so.
func (l *reader) bind(s source) (*fields, error) {
	f := &fields{source: s, l: l, date: field{at: -1}}
	taken := map[int]option.Name{s.key: optKey}
	for _, role := range []struct {
		field      *field
		opt        option.Name
		given, own string
		names      []string
		what       string
		check      func() error // of the sample
	}{
		{&f.weight, optWeight, l.opts.Weight, "", nil, "weight", func() error { return nil }},
		{&f.time, optTime, l.opts.Time, s.own.Time, timeNames, "time", f.checkTimes},
		{&f.op, optOp, l.opts.Op, s.own.Op, opNames, "operation", f.checkOps},
		{&f.count, optCount, l.opts.Count, s.own.Count, countNames, "count", func() error { return nil }},
		{&f.load, optLoadTime, l.opts.LoadTime, s.own.LoadTime, loadNames, "load time", f.checkLoads},
	} {
		*role.field = field{at: -1}
		value, guessed := cmp.Or(role.given, role.own), false
		if value == "" && !s.fixed {
			value, guessed = firstNamed(s, role.names), true
		}
		if value == "" || value == none && role.opt != optWeight {
			continue
		}
		var unit time.Duration
		if role.opt == optTime || role.opt == optLoadTime {
			value, unit = cutUnit(value)
		}
		at, err := s.pick(role.opt, value)
		if first, ok := taken[at]; ok && err == nil {
			if role.given == "" {
				continue
			}
			err = option.Errorf("%s and %s are both %s", first, role.opt, s.label(at))
		}
		if err == nil {
			if own, ownUnit := cutUnit(role.own); unit == 0 && own != "" && s.named(own) == at {
				unit = ownUnit
			}
			*role.field = field{at, cmp.Or(unit, unitOf(s.name(at))), guessed}
			if err = role.check(); err != nil {
				err = option.Errorf("%s: %s %v", role.opt, s.label(at), err)
			}
		}
		switch {
		case err != nil && guessed:
			*role.field = field{at: -1}
			l.warn("The field %s was left out (%s).", show(value), option.AsFlags(err))
		case err != nil:
			return nil, err
		default:
			taken[at] = role.opt
			l.note("%s in %s%s", role.what, s.label(at), f.unitNote(role.field))
		}
	}
	if f.op.at < 0 && l.opts.Op != none {
		f.doubtOps()
	}
	if name := firstNamed(s, []string{"count", "repeat", "repeats"}); name != "" && f.count.at < 0 && l.opts.Count != none && taken[s.named(name)] == "" {
		l.warn("Each line counts once. If the field %s says how often it happened, name it with -count.", show(name))
	}
	f.zeroIsEmpty = f.zeroIsEmpty || f.op.at >= 0
	l.use(f.weight.at >= 0, f.time.at >= 0, f.load.at >= 0)
	return f, nil
}

func (f *fields) unitNote(of *field) string {
	if of.unit == 0 || of != &f.time && of != &f.load {
		return ""
	}
	return ", in " + unitNames[of.unit]
}

// checkTimes also finds a date that has a cell of its own.
func (f *fields) checkTimes() error {
	if at := f.named("date"); at >= 0 && at != f.time.at && slices.ContainsFunc(f.sample, func(cells [][]byte) bool {
		t := f.time.of(cells)
		return len(t) > 2 && t[2] == ':'
	}) {
		f.date.at = at
	}
	f.clock.unit = f.time.unit
	var times []time.Duration
	var failure error
	for _, cells := range f.sample {
		t, err := f.clock.parse(f.timeOf(cells))
		if err == nil {
			times = append(times, t)
		} else if failure == nil || errors.Is(err, errSerial) && !errors.Is(failure, errSerial) {
			failure = fmt.Errorf("has %s, which %w", show(f.timeOf(cells)), err)
		}
	}
	if len(times)*2 < len(f.sample) || errors.Is(failure, errSerial) {
		return failure
	}
	// A field named time may well say how long something took.
	f.time.unit = f.clock.unit
	if f.time.guessed && f.time.unit != 0 && slices.Min(times) < 365*day && retraced(times) > 2 {
		return errors.New("is not in order, so it may not be a time of day")
	}
	return nil
}

func (f *fields) timeOf(cells [][]byte) []byte {
	if f.date.at < 0 {
		return f.time.of(cells)
	}
	f.stamp = append(append(append(f.stamp[:0], f.date.of(cells)...), ' '), f.time.of(cells)...)
	return f.stamp
}

func (f *fields) checkOps() error {
	f.http = f.http || strings.Contains(strings.ToLower(f.name(f.op.at)), "method")
	counts := f.countOps(f.op)
	known := len(f.sample) - counts[other]
	if f.fixed && f.l.opts.Op == "" || known*2 > len(f.sample) && counts[Get] > 0 || known > 0 && !f.op.guessed || known == len(f.sample) {
		return nil
	}
	at := slices.IndexFunc(f.sample, func(cells [][]byte) bool { op, _ := parseOp(f.op.of(cells), false); return op == other })
	return fmt.Errorf("has %s, not an operation such as get, set or delete", show(f.op.of(f.sample[at])))
}

func (f *fields) countOps(in field) (counts [other + 1]int) {
	for _, cells := range f.sample {
		op, _ := parseOp(in.of(cells), false)
		counts[op]++
	}
	return counts
}

// doubtOps warns if a field that is not used tells reads from writes.
func (f *fields) doubtOps() {
	for at := 0; len(f.sample) > 0 && at < len(f.sample[0]); at++ {
		n := f.countOps(field{at: at})
		if at != f.key && n[other]*2 < len(f.sample) && n[Get] > 0 && n[Get]+n[other] < len(f.sample) {
			f.l.warn("Every line counts as a request, but %s seems to tell reads from writes. Name it with -op.", f.label(at))
			return
		}
	}
}

func (f *fields) checkLoads() error {
	for _, cells := range f.sample {
		if _, err := parseLoad(f.load.of(cells), f.load.unit); errors.Is(err, errUnit) {
			return fmt.Errorf("has %s, which %w", show(f.load.of(cells)), err)
		}
	}
	return nil
}

// needs returns how many cells a record must have.
func (f *fields) needs() int { return 1 + max(f.key, f.weight.at, f.op.at, f.count.at) }

// add adds a record to the log, or returns what is wrong with it.
func (f *fields) add(cells [][]byte) error {
	e, count := event{}, int64(1)
	if f.op.at >= 0 {
		var known bool
		if e.op, known = parseOp(f.op.of(cells), f.http); e.op == other {
			f.ignoreOp(f.op.of(cells), known)
			return nil
		}
	}
	key := field{at: f.key}.of(cells)
	if len(key) == 0 {
		return fmt.Errorf("the key in %s is empty", f.label(f.key))
	}
	if f.count.at >= 0 {
		var ok bool
		if count, ok = parseWhole(f.count.of(cells), maxRun); !ok {
			return fmt.Errorf("the count %s in %s must be a whole number from 0 to %d", show(f.count.of(cells)), f.label(f.count.at), maxRun)
		}
	}
	if err := cmp.Or(f.readTime(&e, cells), f.readLoad(&e, cells)); err != nil {
		return err
	}
	if err := f.readWeight(&e, cells); err != nil {
		return err
	}
	e.key = f.l.hash(key)
	return f.l.addLine(e, int(count))
}

func (f *fields) ignoreOp(word []byte, known bool) {
	if len(word) == 0 {
		word = []byte("without an operation")
	} else if !known && !f.strange && !f.fixed {
		f.strange = true
		f.l.warn("Lines with an operation that is not known, such as %s, are not replayed.", show(word))
	}
	f.l.ignore(word)
}

func (f *fields) readWeight(e *event, cells [][]byte) error {
	if f.weight.at < 0 {
		return nil
	}
	cell := f.weight.of(cells)
	switch {
	case string(cell) == "-":
		e.weight = empty
	case len(cell) == 0 && f.zeroIsEmpty, e.op > Set: // the size of the answer to a POST is not the value's
		e.weight = unknown
	default:
		var ok bool
		if e.weight, ok = parseWhole(cell, MaxWeight); !ok {
			return fmt.Errorf("the weight %s in %s must be a whole number from 0 to 2^36, with no separators or unit", show(cell), f.label(f.weight.at))
		}
		if e.weight == 0 && !f.zeroIsEmpty {
			e.weight = 1
			f.l.zeros++
		}
	}
	return nil
}

func (f *fields) readTime(e *event, cells [][]byte) (err error) {
	if f.time.at < 0 {
		return nil
	}
	cell := f.timeOf(cells)
	if e.time, err = f.clock.parse(cell); err != nil {
		return f.fail(&f.time, &f.l.Times, fmt.Errorf("the time %s in %s %w", show(cell), f.label(f.time.at), err))
	}
	return nil
}

func (f *fields) readLoad(e *event, cells [][]byte) (err error) {
	if e.load = unknown; f.load.at < 0 || e.op != Get {
		return nil
	}
	cell := f.load.of(cells)
	if e.load, err = parseLoad(cell, f.load.unit); err != nil {
		return f.fail(&f.load, &f.l.Loads, fmt.Errorf("the load time %s in %s %w", show(cell), f.label(f.load.at), err))
	}
	return nil
}

// fail gives up a field that nobody asked for, rather than stop the run for it.
func (f *fields) fail(broken *field, column *[]time.Duration, err error) error {
	if !broken.guessed || f.l.opts.SkipBad {
		return err
	}
	f.l.warn("A field was left out, because %v. With -skip-bad, only such lines are.", err)
	broken.at, *column = -1, nil
	return nil
}
