package testkit

import (
	"cmp"
	"errors"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/cortado-cache/cortado/future"
)

// Equal fails the test unless got is want.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

// NotEqual fails the test if got is unwanted.
func NotEqual[T comparable](t testing.TB, what string, got, unwanted T) {
	t.Helper()
	if got == unwanted {
		t.Fatalf("%s = %#v, want anything else", what, got)
	}
}

// AtMost fails the test unless got is limit or less.
func AtMost[T cmp.Ordered](t testing.TB, what string, got, limit T) {
	t.Helper()
	if ok := got <= limit; !ok { // so that NaN fails
		t.Fatalf("%s = %v, want at most %v", what, got, limit)
	}
}

// AtLeast fails the test unless got is limit or more.
func AtLeast[T cmp.Ordered](t testing.TB, what string, got, limit T) {
	t.Helper()
	if ok := got >= limit; !ok { // so that NaN fails
		t.Fatalf("%s = %v, want at least %v", what, got, limit)
	}
}

// Contains fails the test unless part is in text.
func Contains(t testing.TB, what, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Fatalf("%s = %q, want %q in it", what, text, part)
	}
}

// Lacks fails the test if part is in text.
func Lacks(t testing.TB, what, text, part string) {
	t.Helper()
	if strings.Contains(text, part) {
		t.Fatalf("%s = %q, want no %q in it", what, text, part)
	}
}

// Is fails the test unless err matches want.
func Is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("error = %v, want %v", err, want)
	}
}

// IsNot fails the test if err matches any of unwanted, which may include nil.
func IsNot(t testing.TB, err error, unwanted ...error) {
	t.Helper()
	for _, other := range unwanted {
		if errors.Is(err, other) {
			t.Fatalf("error = %v, want one that is not %v", err, other)
		}
	}
}

// As fails the test unless err has an error of target's type, and sets target to it.
func As[E error](t testing.TB, err error, target *E) {
	t.Helper()
	if !errors.As(err, target) {
		t.Fatalf("error = %v (%[1]T), want a %T", err, *target)
	}
}

// Gives fails the test unless f has settled with want, once the bubble is idle.
func Gives[V comparable](t testing.TB, f *future.Future[V], want V) {
	t.Helper()
	synctest.Wait()
	if got, settled, err := f.Poll(); !settled || err != nil || got != want {
		t.Fatalf("got %v, error %v, settled %v; want %v", got, err, settled, want)
	}
}

// Fails fails the test unless f has failed with want, once the bubble is idle.
func Fails[V any](t testing.TB, f *future.Future[V], want error) {
	t.Helper()
	synctest.Wait()
	if got, settled, err := f.Poll(); !errors.Is(err, want) {
		t.Fatalf("got %v, error %v, settled %v; want error %v", got, err, settled, want)
	}
}

// Waits fails the test if f has settled, once the bubble is idle.
func Waits[V any](t testing.TB, f *future.Future[V]) {
	t.Helper()
	synctest.Wait()
	if got, settled, err := f.Poll(); settled {
		t.Fatalf("got %v, error %v; want it still waiting", got, err)
	}
}
