package trace

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// finish makes the events ready to replay.
func (l *reader) finish() error {
	l.settleSample()
	if err := l.account(); err != nil {
		return err
	}
	if l.Times != nil {
		l.order()
	}
	if l.Weights != nil {
		l.fillWeights()
		l.FairWeight = l.meanWeight() * l.Fair
	}
	if l.Loads != nil {
		l.fillLoads()
	}
	if l.Times != nil && l.Loads != nil {
		l.spread()
	}
	if len(l.Keys) < cap(l.Keys)/8*7 {
		l.rebuild(nil, len(l.Keys))
	}
	if l.budget > 0 {
		l.Room = max(1, int64(l.budget)-int64(cap(l.Keys))*int64(l.bytesPerEvent()))
	}
	l.doubtKeys()
	return nil
}

// account says what became of the lines, and refuses a log that has nothing to replay.
func (l *reader) account() error {
	if len(l.ignored) > 0 {
		l.note("not replayed: %s", commonest(l.ignored))
	}
	n := l.Lines
	good := n.Reads + n.Writes + n.Deletes + n.Other
	switch {
	case n.Bad > good:
		return option.Errorf("%d of %d lines are bad, which is too many to skip; the first is %v", n.Bad, n.Bad+good, l.firstBad)
	case l.Requests == 0 && n.Writes+n.Deletes > 0:
		return fmt.Errorf("%w, only %d writes and %d deletes", errEmpty, n.Writes, n.Deletes)
	case l.Requests == 0 && len(l.ignored) > 0:
		return fmt.Errorf("%w, only %s", errEmpty, commonest(l.ignored))
	case l.Requests == 0:
		return errEmpty
	case len(l.Keys) == 0, l.Ops != nil && !slices.Contains(l.Ops, Get):
		return option.Errorf("the sample holds no request, since the log has too few keys; raise %s or %s, or replay a part of it", optMemory, optSample)
	case n.Bad > 0:
		l.warn("Bad lines were skipped: %d. The first is %s.", n.Bad, option.AsFlags(l.firstBad))
	}
	if n.Other > good/2 && len(l.ignored) > 0 {
		l.warn("Most lines are not replayed: %s.", commonest(l.ignored))
	}
	// A recording is a sample already, and has set Rate and Fair.
	l.Rate, l.Fair = l.Rate*l.rate, cmp.Or(l.Fair, float64(l.Requests))*l.rate
	return nil
}

// commonest lists the first few kinds by their counts.
func commonest(counts map[string]int64) string {
	kinds := slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b)) })
	return list(kinds, 5, func(_ int, kind string) string { return fmt.Sprintf("%d %s", counts[kind], kind) })
}

// order sorts the events by time. Servers log a request when it ends, and people
// join files in any order.
func (l *reader) order() {
	l.Span = l.latest - l.earliest
	if l.Span == 0 {
		l.warn("Every line has the same time, so TTLs cannot be replayed. Is this the right field?")
		l.Times = nil
		return
	}
	for i := range l.Times {
		l.Times[i] -= l.earliest
	}
	if forward, back, retraced := steps(l.Times); back > 0 {
		order := l.Where(func(int) bool { return true })
		direction := 1
		if back > 9*forward { // newest first, and so within each second too
			direction = -1
		} else if retraced > float64(len(l.Times))/20+2 {
			l.warn("The lines are far from the order of their times, and were sorted. Is this the right field?")
		}
		slices.SortFunc(order, func(a, b int32) int {
			return cmp.Or(cmp.Compare(l.Times[a], l.Times[b]), direction*cmp.Compare(a, b))
		})
		l.rebuild(order, len(order))
		l.note("sorted by time")
	}
	for i := 1; i < len(l.Times); i++ {
		if gap := l.Times[i] - l.Times[i-1]; gap > l.Span/2 && gap > time.Hour {
			l.warn("Nothing happens for %v of the log's %v, so the mean load is too low. Is a time wrong?", gap.Round(time.Second), l.Span.Round(time.Second))
		}
	}
}

// steps returns how often the times go forward and back. retraced is how many times over they
// cross their range against their main direction, which is near 0 for a log a little out of order.
func steps(times []time.Duration) (forward, back int, retraced float64) {
	var up, down float64
	first, last := cell(times, 0), cell(times, 0)
	for i := 1; i < len(times); i++ {
		first, last = min(first, times[i]), max(last, times[i])
		if step := float64(times[i] - times[i-1]); step > 0 {
			forward, up = forward+1, up+step
		} else if step < 0 {
			back, down = back+1, down-step
		}
	}
	return forward, back, min(up, down) / float64(max(1, last-first))
}

// spread spaces out the events of each second, if the log has only whole seconds.
// Otherwise they would all arrive at once, and all wait for the first one's load.
func (l *reader) spread() {
	if slices.ContainsFunc(l.Times, func(t time.Duration) bool { return t%time.Second != 0 }) {
		return
	}
	for rest := l.Times; len(rest) > 0; {
		n, _ := slices.BinarySearch(rest, rest[0]+1)
		for i := range n {
			rest[i] += time.Second * time.Duration(i) / time.Duration(n)
		}
		rest = rest[n:]
	}
	l.note("requests spread evenly within each second")
}

func (l *reader) fillWeights() {
	l.doubtWeights()
	typical, _ := median(l.Weights, 1)
	l.noteCount("weights taken from another line of the key", borrow(l.Log, l.Weights, 1))
	guesses := 0
	for i, w := range l.Weights {
		switch {
		case w > 0:
		case l.Op(i) > Set: // stores nothing
			l.Weights[i] = 1
		case w == empty:
			l.Weights[i], l.zeros = 1, l.zeros+1
		default:
			l.Weights[i], guesses = max(typical, 1), guesses+1
		}
	}
	l.noteCount("weights of 0 counted as 1", l.zeros)
	l.noteCount(fmt.Sprintf("unknown weights counted as %d", max(typical, 1)), guesses)
}

// meanWeight returns the mean weight of a request. A sample's own mean depends on
// which popular keys it has, so the whole input's is better if most lines gave one.
func (l *reader) meanWeight() float64 {
	if l.statedWeight > 0 {
		return l.statedWeight
	}
	if l.rate < 1 && l.weighed > 0.9*float64(l.Lines.Reads) {
		return l.weight / l.weighed
	}
	var sum, n float64
	for i, w := range l.Weights {
		if l.Op(i) == Get {
			sum, n = sum+float64(w), n+1
		}
	}
	return sum / n
}

func (l *reader) fillLoads() {
	typical, ok := median(l.Loads, 0)
	if !ok {
		l.note("no line has a load time")
		l.Loads = nil
		return
	}
	borrow(l.Log, l.Loads, 0)
	for i, took := range l.Loads {
		if took == unknown {
			l.Loads[i] = typical
		}
	}
	l.note("median load time %v", typical.Round(time.Microsecond))
	if typical > time.Minute || typical > 0 && typical < time.Microsecond {
		l.warn("The median load time is %v. Are the field and its unit right?", typical)
	}
}

// borrow replaces each value under least with the key's next one that is not, or
// else its last. It returns how many it replaced.
func borrow[T ~int64](l *Log, values []T, least T) (n int) {
	if slices.Min(values) >= least {
		return 0
	}
	known := map[uint64]T{}
	for i, v := range values {
		if v >= least {
			known[l.Keys[i]] = v
		}
	}
	for i, v := range slices.Backward(values) {
		if v >= least {
			known[l.Keys[i]] = v
		} else if v, ok := known[l.Keys[i]]; ok && l.Op(i) <= Set {
			values[i] = v
			n++
		}
	}
	return n
}

// median looks at the first values that are least or more.
func median[T ~int64](values []T, least T) (T, bool) {
	const enough = 100_000
	var some []T
	for _, v := range values {
		if v >= least && len(some) < enough {
			some = append(some, v)
		}
	}
	slices.Sort(some)
	return cell(some, len(some)/2), len(some) > 0
}
