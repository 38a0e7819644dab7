package trace

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// The names under which fields are found without an option. The first whose values suit it is taken.
var (
	keyNames    = []string{"key", "cache_key"}
	timeNames   = []string{"timestamp", "time", "ts", "@timestamp", "op_time", "datetime", "time_iso8601", "time_local", "timestamp_ms", "time_ms", "ts_ms", prefixTime}
	opNames     = []string{"op", "operation", "cmd", "command", "method", "request_method", "http_method", "request.method", "http.method", "type"}
	countNames  = []string{"op_count"}
	loadNames   = []string{"load_time", "load_ms", "load_time_ms", "upstream_response_time"}
	statusNames = []string{"status", "status_code", "http_status", "response_code", "response.status", "http.status_code"}
)

// A field is a meaning that a cell may have, the ways to find that cell, and the one that was found.
type field struct {
	opt        option.Name
	what       string
	given, own string       // by the user, and by the format
	names      []string     // to guess by, failing those
	check      func() error // of the sample, or nil

	at   int // or -1
	unit time.Duration
}

func (f *field) of(cells [][]byte) []byte { return cell(cells, f.at) }
func (f *field) isOwn() bool              { return f.given == "" && f.own != "" }
func (f *field) isGuess() bool            { return f.given == "" && f.own == "" }

// fields turns a record's cells into an event.
type fields struct {
	*source
	l                                     *reader
	key                                   []int
	weight, time, op, count, load, status field
	date                                  int // the cell of a date that is apart from its time, or -1
	taken                                 map[int]option.Name

	clock         timeParser
	joined, stamp []byte // the parts of a key; a date and a time
	strange       bool   // an operation has not been understood
}

// bind settles which cell means what, and says so.
func (l *reader) bind(s *source) (*fields, error) {
	s, key, err := s.findKey(l.opts, 0, 0)
	if err != nil {
		return nil, suggestPattern(err)
	}
	f := &fields{source: s, l: l, key: key, date: -1, taken: map[int]option.Name{}}
	for _, at := range key {
		f.taken[at] = optKey
	}
	l.Notes = append(l.Notes, s.notes...)
	if !s.isTable || s.width > 1 {
		l.note("key in %s", s.label(key...))
	}
	l.Warnings = append(l.Warnings, s.doubts...)
	if s.sparse {
		s.sample = slices.DeleteFunc(s.sample, func(cells [][]byte) bool { return f.keyOf(cells) == nil })
	}
	f.weight = field{opt: optWeight, what: "weight", given: l.opts.Weight, own: s.own.Weight}
	f.time = field{opt: optTime, what: "time", given: l.opts.Time, own: s.own.Time, names: timeNames, check: f.checkTimes}
	f.op = field{opt: optOp, what: "operation", given: l.opts.Op, own: s.own.Op, names: opNames, check: f.checkOps}
	f.count = field{opt: optCount, what: "count", given: l.opts.Count, own: s.own.Count, names: countNames}
	f.load = field{opt: optLoadTime, what: "load time", given: l.opts.LoadTime, own: s.own.LoadTime, names: loadNames, check: f.checkLoads}
	f.status = field{opt: optStatus, what: "status", given: l.opts.Status, own: s.own.Status, names: statusNames, check: f.checkStatuses}
	for _, r := range []*field{&f.weight, &f.time, &f.op, &f.count, &f.load, &f.status} {
		if err := f.fill(r); err != nil {
			return nil, err
		}
	}
	if f.op.at < 0 && l.opts.Op != none {
		f.doubtOps()
	}
	if name := cell(s.usual([]string{"count", "repeat", "repeats"}), 0); name != "" && f.count.at < 0 && l.opts.Count != none && f.taken[s.named(name)] == "" {
		l.warn("Each line counts once. If the field %s says how often it happened, name it with -count.", show(name))
	}
	l.use(f.weight.at >= 0, f.time.at >= 0, f.load.at >= 0)
	return f, nil
}

// fill finds the cell of a field, if there is one.
func (f *fields) fill(r *field) error {
	r.at = -1
	if r.given == none && r.opt != optWeight {
		return nil
	}
	if value := cmp.Or(r.given, r.own); value != "" {
		return f.try(r, value)
	}
	var doubts []string
	for _, name := range f.usual(r.names) {
		err := f.try(r, name)
		if err == nil {
			return nil
		}
		r.at = -1
		if name != "type" && r.opt != optStatus { // these often mean something else
			doubts = append(doubts, fmt.Sprintf("The field %s was left out (%s).", show(name), option.AsFlags(err)))
		}
	}
	f.l.Warnings = append(f.l.Warnings, doubts...)
	return nil
}

// try gives a field the cell that value names, unless the sample speaks against it.
func (f *fields) try(r *field, value string) error {
	timed := r.opt == optTime || r.opt == optLoadTime
	var unit time.Duration
	if timed {
		value, unit = cutUnit(value)
	}
	at, err := f.pick(r.opt, value)
	switch {
	case err != nil:
		return err
	case f.taken[at] != "" && r.given == "":
		return nil
	case f.taken[at] != "":
		return option.Errorf("%s and %s are both %s", f.taken[at], r.opt, f.label(at))
	}
	if own, ownUnit := cutUnit(r.own); f.named(own) == at {
		unit = cmp.Or(unit, ownUnit)
	}
	r.at, r.unit = at, cmp.Or(unit, unitOf(cell(f.names, at)))
	if r.check != nil {
		if err := r.check(); err != nil {
			return option.Errorf("%s: %s %v", r.opt, f.label(at), err)
		}
	}
	f.taken[at] = r.opt
	f.l.note("%s in %s", r.what, f.label(at))
	if timed && r.unit != 0 {
		f.l.Notes[len(f.l.Notes)-1] += ", in " + unitNames[r.unit]
	}
	return nil
}

// keyOf returns nil if every part of the key is empty.
func (f *fields) keyOf(cells [][]byte) []byte {
	f.joined = f.joined[:0]
	for _, at := range f.key {
		f.joined = append(append(f.joined, cell(cells, at)...), 0) // which no line has
	}
	if len(f.joined) == len(f.key) {
		return nil
	}
	return f.joined[:len(f.joined)-1]
}

// bareClock matches a time of day as hhmmss, which a spreadsheet may have stripped of its first zeros.
var bareClock = regexp.MustCompile(`^((([01]?\d|2[0-3])[0-5]\d|[0-5]?\d)[0-5]\d|[0-5]?\d)(\.\d+)?$`)

// wholeLen returns the length of a number without its fraction.
func wholeLen(number []byte) int { return strings.IndexByte(string(number)+".", '.') }

// checkTimes also finds a date that has a cell of its own.
func (f *fields) checkTimes() error {
	values, date := f.values(f.time.at), f.named("date")
	bare := f.time.unit == 0 && len(values) > 0 && count(values, bareClock.Match) == len(values)
	isClock := func(t []byte) bool { return cell(t, 2) == ':' || bare && wholeLen(t) >= len("hmmss") }
	f.date, f.clock = -1, timeParser{unit: f.time.unit}
	if date >= 0 && date != f.time.at && slices.ContainsFunc(values, isClock) {
		f.date = date
	} else if bare && mostly(values, func(t []byte) bool { return wholeLen(t) == len("hhmmss") }) {
		return fmt.Errorf("has %s, which may count seconds or be a time of day; put :s after the field's name, or add a column named date", show(values[0]))
	}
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
	if _, _, retraced := steps(times); f.time.isGuess() && f.time.unit != 0 && retraced > 2 && slices.Min(times) < 365*day {
		return errors.New("is not in order, so it may not be a time of day")
	}
	return nil
}

func (f *fields) timeOf(cells [][]byte) []byte {
	if f.date < 0 {
		return f.time.of(cells)
	}
	clock := f.time.of(cells)
	f.stamp = append(append(f.stamp[:0], cell(cells, f.date)...), ' ')
	f.stamp = append(f.stamp, "000000"[min(wholeLen(clock), 6):]...)
	f.stamp = append(f.stamp, clock...)
	return f.stamp
}

// countOps returns how many records of the sample have a read in a cell, and how many any operation.
func (f *fields) countOps(at int) (reads, all int) {
	opOf := func(word []byte) Op { op, _ := parseOp(word, false); return op }
	return count(f.values(at), func(w []byte) bool { return opOf(w) == Get }), count(f.values(at), func(w []byte) bool { return opOf(w) != other })
}

func (f *fields) checkOps() error {
	reads, all := f.countOps(f.op.at)
	if f.op.isOwn() || all*2 > len(f.sample) && reads > 0 || all > 0 && !f.op.isGuess() || all == len(f.sample) {
		f.http = f.http || strings.Contains(strings.ToLower(cell(f.names, f.op.at)), "method")
		return nil
	}
	return fmt.Errorf("is mostly not an operation such as get, set or delete: it starts with %s", show(f.op.of(f.sample[0])))
}

// doubtOps warns if a field that is not used tells reads from writes.
func (f *fields) doubtOps() {
	for at := range cell(f.sample, 0) {
		if reads, all := f.countOps(at); f.taken[at] == "" && all*2 > len(f.sample) && reads > 0 && reads < all {
			f.l.warn("Every line counts as a request, but %s seems to tell reads from writes. Name it with -op.", f.label(at))
			return
		}
	}
}

func (f *fields) checkLoads() error {
	for _, value := range f.values(f.load.at) {
		if _, err := parseLoad(value, f.load.unit); errors.Is(err, errUnit) {
			return fmt.Errorf("has %s, which %w", show(value), err)
		}
	}
	return nil
}

func (f *fields) checkStatuses() error {
	if values := f.values(f.status.at); !f.status.isOwn() && count(values, isCommonStatus)*2 <= len(values) {
		return fmt.Errorf("has %s, not mostly HTTP status codes such as 200 and 404", show(cell(values, 0)))
	}
	return nil
}

// add adds a record to the log, or returns what is wrong with it.
func (f *fields) add(cells [][]byte) (err error) {
	for _, unwrap := range f.unwrap {
		cells, err = unwrap(cells)
		if err != nil {
			return f.l.passOver(err)
		}
	}
	key := f.keyOf(cells)
	if key == nil && f.sparse {
		return f.l.ignore("without a key")
	}
	e, count := event{load: unknown}, int64(1)
	if word := f.op.of(cells); f.op.at >= 0 {
		op, known := parseOp(word, f.http)
		if !known && len(word) > 0 && !f.strange && !f.op.isOwn() {
			f.strange = true
			f.l.warn("Lines with an operation that is not known, such as %s, are not replayed.", show(word))
		}
		if op == other {
			return f.l.ignore(cmp.Or(string(word), "without an operation"))
		}
		e.op = op
	}
	if key == nil {
		return fmt.Errorf("the key in %s is empty", f.label(f.key...))
	}
	e.answer = answerOf(e.op, f.status.of(cells))
	if f.count.at >= 0 {
		var ok bool
		count, ok = parseWhole(f.count.of(cells), maxRun)
		if !ok {
			return fmt.Errorf("the count %s in %s must be a whole number from 0 to %d", show(f.count.of(cells)), f.label(f.count.at), maxRun)
		}
	}
	if err := f.readTimes(&e, cells); err != nil {
		return err
	}
	if err := f.readWeight(&e, cells); err != nil {
		return err
	}
	e.key = f.l.hash(key)
	return f.l.addLine(e, int(count))
}

func (f *fields) readWeight(e *event, cells [][]byte) error {
	cell := f.weight.of(cells)
	zeroIsEmpty := !f.isTable || f.op.at >= 0 // 0 then says nothing of the key's value
	switch {
	case f.weight.at < 0, string(cell) == "-":
		e.weight = empty
	case len(cell) == 0 && zeroIsEmpty, e.op > Set, e.answer == Failed: // the size of the answer to a POST, or of an error page, is not the value's
		e.weight = unknown
	default:
		var ok bool
		e.weight, ok = parseWhole(cell, MaxWeight)
		if !ok {
			return fmt.Errorf("the weight %s in %s must be a whole number from 0 to 2^36, with no separators or unit", show(cell), f.label(f.weight.at))
		}
		if e.weight == 0 && !zeroIsEmpty {
			e.weight = 1
			f.l.zeros++
		}
	}
	return nil
}

// readTimes gives up a broken field that nobody asked for, rather than stop the run for it.
func (f *fields) readTimes(e *event, cells [][]byte) (err error) {
	fail := func(what string, broken *field, column *[]time.Duration) error {
		err := fmt.Errorf("the %s %s in %s %w", what, show(broken.of(cells)), f.label(broken.at), err)
		if !broken.isGuess() || f.l.opts.SkipBad {
			return err
		}
		f.l.warn("A field was left out, because %v. With -skip-bad, only such lines are.", err)
		broken.at, *column = -1, nil
		return f.readTimes(e, cells)
	}
	if f.time.at >= 0 {
		e.time, err = f.clock.parse(f.timeOf(cells))
		if err != nil {
			return fail("time", &f.time, &f.l.Times)
		}
	}
	if e.op == Get {
		e.load, err = parseLoad(f.load.of(cells), f.load.unit)
		if err != nil {
			return fail("load time", &f.load, &f.l.Loads)
		}
	}
	return nil
}
