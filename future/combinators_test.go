package future

import (
	"context"
	"errors"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func increment(n int) (int, error) { return n + 1, nil }

func TestCombinators(t *testing.T) {
	failing := func(int) (int, error) { return 0, errStop }
	for name, c := range map[string]struct {
		in     error // the parent's failure; otherwise its value is 1
		derive func(*Future[int]) *Future[int]
		value  int
		err    error
	}{
		"Map":           {derive: func(f *Future[int]) *Future[int] { return Map(f, increment) }, value: 2},
		"Map fails":     {derive: func(f *Future[int]) *Future[int] { return Map(f, failing) }, err: errStop},
		"Map skipped":   {in: errBoom, derive: func(f *Future[int]) *Future[int] { return Map(f, failing) }, err: errBoom},
		"Then":          {derive: then(Resolved(5)), value: 5},
		"Then fails":    {derive: then(Failed[int](errStop)), err: errStop},
		"Then gets nil": {derive: then(nil), err: errNilFuture},
		"Then skipped":  {in: errBoom, derive: then(Resolved(5)), err: errBoom},
		"Recover":       {in: errBoom, derive: recoverAs(9, nil), value: 9},
		"Recover fails": {in: errBoom, derive: recoverAs(9, errStop), err: errStop},
		"Recover idle":  {derive: recoverAs(9, nil), value: 1},
	} {
		t.Run(name, func(t *testing.T) {
			p, f := pending()
			before := c.derive(f)
			wantPending(t, before)
			p.Settle(1, c.in)
			for _, out := range []*Future[int]{before, c.derive(f)} {
				if c.err != nil {
					wantError(t, out, c.err)
				} else {
					wantValue(t, out, c.value)
				}
			}
		})
	}
}

func then(next *Future[int]) func(*Future[int]) *Future[int] {
	return func(f *Future[int]) *Future[int] { return Then(f, func(int) *Future[int] { return next }) }
}

func recoverAs(value int, err error) func(*Future[int]) *Future[int] {
	return func(f *Future[int]) *Future[int] { return Recover(f, func(error) (int, error) { return value, err }) }
}

func TestFaultInACombinatorFailsItsFuture(t *testing.T) {
	for text, fault := range faults {
		t.Run(text, func(t *testing.T) {
			p, f := pending()
			failed := then(Failed[int](errStop))(f)
			outs := []*Future[int]{
				Map(f, func(int) (int, error) { fault(); return 0, nil }),
				Then(f, func(int) *Future[int] { fault(); return f }),
				Recover(failed, func(error) (int, error) { fault(); return 0, nil }),
			}
			outs = append(outs, Map(outs[0], increment))
			together(func() { p.Resolve(1) })
			for i, out := range outs {
				if _, _, err := out.Poll(); err == nil || !strings.Contains(err.Error(), text) {
					t.Errorf("future %d has the error %v, want %q", i, err, text)
				}
			}
		})
	}
}

const chainLength = 100_000

// smallStack makes a stack that grows with a chain fatal, until the test ends.
func smallStack(t *testing.T) {
	limit := debug.SetMaxStack(256 << 10)
	t.Cleanup(func() { debug.SetMaxStack(limit) })
}

func TestLongChainsUseLittleStack(t *testing.T) {
	slow.WithoutRace(t)
	smallStack(t)
	for name, link := range map[string]func(*Future[int]) *Future[int]{
		"Map":  func(f *Future[int]) *Future[int] { return Map(f, func(n int) (int, error) { return n, nil }) },
		"Then": func(f *Future[int]) *Future[int] { return Then(f, Resolved) },
		"Recover": func(f *Future[int]) *Future[int] {
			return Recover(f, func(err error) (int, error) { return 0, err })
		},
		"Then's result": func(f *Future[int]) *Future[int] { return then(f)(Resolved(0)) },
		"Any":           func(f *Future[int]) *Future[int] { return Any(f) },
		"Detach":        func(f *Future[int]) *Future[int] { return f.Detach(context.Background()) },
	} {
		chain := func() (*Promise[int], *Future[int]) {
			p, f := pending()
			for range chainLength {
				f = link(f)
			}
			return p, f
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p, end := chain()
			if name == "Recover" {
				p.Reject(errBoom)
				wantError(t, end, errBoom)
			} else {
				p.Resolve(7)
				wantValue(t, end, 7)
			}
			if name == "Detach" {
				return // an interrupt stops at the first link
			}
			p, end = chain()
			end.Interrupt(errStop)
			wantError(t, end, errStop)
			wantError(t, p.Future(), errStop)
		})
	}
}

func TestAllKeepsTheOrderOfItsArguments(t *testing.T) {
	a, fa := pending()
	b, fb := pending()
	all := All(fa, Resolved(2), fb, fa)
	b.Resolve(3)
	wantPending(t, all)
	a.Resolve(1)
	if got, _, err := all.Poll(); err != nil || !slices.Equal(got, []int{1, 2, 3, 1}) {
		t.Errorf("All gave %v, %v", got, err)
	}
}

func TestAllAndAnyOfNothing(t *testing.T) {
	if got, settled, err := All[int]().Poll(); !settled || err != nil || len(got) != 0 {
		t.Errorf("All() gave %v, %t, %v", got, settled, err)
	}
	wantError(t, Any[int](), errNoFutures)
}

func TestAllFailsFastAndLeavesTheRestAlone(t *testing.T) {
	a, fa := pending()
	_, slow := pending()
	early := All(slow, fa)
	a.Reject(errBoom)
	wantError(t, early, errBoom)
	wantError(t, All(fa, slow), errBoom)
	wantPending(t, slow)
	wantNothingAttached(t, slow)
}

func TestAnyTakesTheFirstValueAndLeavesTheRestAlone(t *testing.T) {
	a, fa := pending()
	_, slow := pending()
	early := Any(Failed[int](errBoom), slow, fa)
	wantPending(t, early)
	a.Resolve(1)
	wantValue(t, early, 1)
	wantValue(t, Any(fa, slow), 1)
	wantPending(t, slow)
	wantNothingAttached(t, slow)
}

func TestAnyJoinsEveryFailure(t *testing.T) {
	out := Any(Failed[int](errBoom), Failed[int](errStop))
	wantError(t, out, errBoom)
	wantError(t, out, errStop)
}

func TestAllAndAnyWhileTheirFuturesSettle(t *testing.T) {
	for range 1000 {
		a, fa := pending()
		b, fb := pending()
		c, fc := pending()
		var values, failure *Future[[]int]
		var first *Future[int]
		together(
			func() { a.Resolve(1) },
			func() { values, failure, first = All(fa, fb), All(fa, fc, fb), Any(fc, fa, fb) },
			func() { b.Resolve(2) },
			func() { c.Reject(errBoom) },
		)
		if got, _, _ := values.Poll(); !slices.Equal(got, []int{1, 2}) {
			t.Fatalf("All gave %v, want [1 2]", got)
		}
		if _, _, err := failure.Poll(); !errors.Is(err, errBoom) {
			t.Fatalf("All gave %v, want boom", err)
		}
		if got, _, err := first.Poll(); got != 1 && got != 2 {
			t.Fatalf("Any gave %d, %v; want 1 or 2", got, err)
		}
	}
}
