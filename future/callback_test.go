package future

import (
	"runtime"
	"slices"
	"strings"
	"testing"
)

func TestCallbacksRunInOrderUnlessRemoved(t *testing.T) {
	const n = 4
	for removed := range 1 << n { // every subset
		p, f := pending()
		var got, want []int
		var removes []func() bool
		for i := range n {
			removes = append(removes, f.OnDone(func(int, error) { got = append(got, i) }))
		}
		for i, remove := range removes {
			if removed&(1<<i) == 0 {
				want = append(want, i)
			} else if !remove() || remove() {
				t.Errorf("removing callback %d twice did not report true and then false", i)
			}
		}
		p.Resolve(1)
		f.OnDone(func(int, error) { got = append(got, n) }) // runs at once
		if want = append(want, n); !slices.Equal(got, want) {
			t.Errorf("callbacks %v ran, want %v", got, want)
		}
		if slices.ContainsFunc(removes, func(remove func() bool) bool { return remove() }) {
			t.Error("remove reported true after settling")
		}
	}
}

func TestCallbackEitherRunsOrIsRemoved(t *testing.T) {
	for range 2000 {
		p, f := pending()
		var ran, removed bool
		remove := f.OnDone(func(int, error) { ran = true })
		together(func() { p.Resolve(1) }, func() { removed = remove() })
		if ran == removed {
			t.Fatalf("ran = %t and removed = %t", ran, removed)
		}
	}
}

func TestCallbackMayUseItsFuture(t *testing.T) {
	p, f := pending()
	nested := false
	f.OnDone(func(int, error) {
		<-f.Done()
		p.Resolve(2)
		f.Interrupt(nil)
		f.OnDone(func(int, error) { nested = true })
	})
	p.Resolve(1)
	wantValue(t, f, 1)
	if !nested {
		t.Error("the nested callback did not run")
	}
}

// faults are the ways for user code not to return, and the text that reports each.
var faults = map[string]func(){
	"panic: boom":    func() { panic(errBoom) },
	"runtime.Goexit": runtime.Goexit,
}

func TestFaultyCallbackIsLoggedAndTheRestRun(t *testing.T) {
	for text, fault := range faults {
		t.Run(text, func(t *testing.T) {
			logged := captureLog(t)
			p, f := pending()
			f.OnDone(func(int, error) { fault() })
			f.OnDone(func(int, error) { fault() })
			after := Map(f, increment)
			together(func() { p.Resolve(1) })
			wantValue(t, after, 2)
			if strings.Count(logged.String(), "\n") != 2 || !strings.Contains(logged.String(), text) {
				t.Errorf("the log has %q, want two records of %q", logged, text)
			}
		})
	}
}
