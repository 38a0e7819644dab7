package link_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/link"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/memoize"
)

var errDown = errors.New("down")

// servers is a store whose keys are on the server that their first letter names.
// A key's value is the key.
type servers struct {
	mu     sync.Mutex // guards the fields below
	calls  []string   // the keys of each
	faults map[string]func() error
}

func (*servers) ServerOf(key string) string { return key[:1] }

// inject has each call of a server run fault, and fail with its error.
func (s *servers) inject(server string, fault func() error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults[server] = fault
}

func (s *servers) call(keys []string) error {
	s.mu.Lock()
	s.calls = append(s.calls, strings.Join(keys, " "))
	fault := s.faults[s.ServerOf(keys[0])]
	s.mu.Unlock()
	if fault == nil {
		return nil
	}
	return fault()
}

// takeCalls returns the calls since it was last called.
func (s *servers) takeCalls() (calls []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	calls, s.calls = s.calls, nil
	return calls
}

func (s *servers) Get(_ context.Context, keys []string) (values [][]byte, _ error) {
	for _, key := range keys {
		values = append(values, []byte(key))
	}
	return values, s.call(keys)
}

func (s *servers) Set(_ context.Context, writes []store.Write) ([]bool, error) {
	var keys []string
	for _, w := range writes {
		keys = append(keys, w.Key)
	}
	if err := s.call(keys); err != nil {
		return nil, err
	}
	return slices.Repeat([]bool{true}, len(writes)), nil
}

func (s *servers) Publish(_ context.Context, channel, _ string) error {
	return s.call([]string{channel})
}

func (*servers) Subscribe(context.Context, string, func(), func(string)) error { return errDown }

const (
	timeout    = time.Second
	breakAfter = 3
)

type fixture struct {
	*testing.T
	*servers
	link   *link.Link
	opened atomic.Int64 // calls of OnBreak
}

func inBubble(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{T: t, servers: &servers{faults: map[string]func() error{}}}
		f.link = link.New(link.Options{
			Store: f.servers, Clock: clock.New(), Timeout: timeout, Record: true,
			BreakAfter: breakAfter, OnBreak: func(error) { f.opened.Add(1) },
		})
		defer f.link.Close()
		test(f)
	})
}

func (f *fixture) get(ctx context.Context, key string) error {
	_, errs := f.link.Get(ctx, []string{key})
	return errs.First()
}

func (f *fixture) fail(server string, err error) { f.inject(server, func() error { return err }) }

// hang makes a server ignore its calls' contexts, and answer none until the test ends.
func (f *fixture) hang(server string) {
	f.inject(server, func() error {
		<-f.Context().Done()
		return errDown
	})
}

func writesTo(keys ...string) (writes []store.Write) {
	for _, key := range keys {
		writes = append(writes, store.Write{Key: key})
	}
	return writes
}

func TestServerFailsOnlyItsOwnKeys(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.fail("b", errDown)
		f.hang("c")
		f.hang("d")
		began := time.Now()
		values, errs := f.link.Get(f.Context(), []string{"a1", "b1", "c1", "d1", "a2"})
		kit.Equal(f, "the time for two hung servers", time.Since(began), timeout)
		kit.Equal(f, "the values", fmt.Sprintf("%q", values), `["a1" "" "" "" "a2"]`)
		for i, want := range []error{nil, link.ErrNetwork, link.ErrTimeout, link.ErrTimeout, nil} {
			kit.Is(f, errs.At(i), want)
		}
		kit.Equal(f, "the calls", fmt.Sprintf("%q", slices.Sorted(slices.Values(f.takeCalls()))), `["a1 a2" "b1" "c1" "d1"]`)
		stats := f.link.Stats()
		kit.Equal(f, "calls and errors", fmt.Sprint(stats.Calls, stats.Errors), "4 3")
	})
}

func TestStoreGetsOnlyTheBatchesThatItIsPromised(t *testing.T) {
	inBubble(t, func(f *fixture) {
		sizes := func() (sizes []int) {
			for _, call := range f.takeCalls() {
				sizes = append(sizes, len(strings.Fields(call)))
			}
			return sizes
		}
		var keys []string
		for i := range link.MaxRead + 1 {
			keys = append(keys, fmt.Sprint("a", i))
		}
		f.link.Get(f.Context(), nil)
		f.link.Set(f.Context())
		f.link.Get(f.Context(), keys)
		f.link.Set(f.Context(), writesTo(keys[:257]...)...)
		kit.Equal(f, "the sizes of the calls", fmt.Sprint(sizes()), "[4097 1 256 1]")

		applied, _ := f.link.Set(f.Context(), writesTo("a1", "a2", "a1", "a3")...)
		kit.Equal(f, "with a key twice", fmt.Sprintf("%q %v", f.takeCalls(), applied), `["a1 a2" "a1 a3"] [true true true true]`)

		f.hang("a")
		_, errs := f.link.Set(f.Context(), writesTo(keys[:600]...)...)
		kit.Is(f, errs.At(599), link.ErrTimeout)
		kit.Equal(f, "the calls of a hung server", fmt.Sprint(sizes()), "[256]")
	})
}

func TestCallerStopsWaitingWhateverTheStoreDoes(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.hang("a")
		began := time.Now()
		ctx, cancel := context.WithTimeout(f.Context(), time.Millisecond)
		defer cancel()
		kit.Is(f, f.get(ctx, "a"), link.ErrTimeout)
		time.AfterFunc(time.Millisecond, f.link.Close)
		kit.Is(f, f.get(f.Context(), "a"), memoize.ErrClosed)
		kit.Is(f, f.get(f.Context(), "b"), memoize.ErrClosed)
		kit.Equal(f, "the time", time.Since(began), 2*time.Millisecond)
	})
}

func TestHungServerHoldsABoundedNumberOfCalls(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.hang("a")
		var callers sync.WaitGroup
		defer callers.Wait()
		for range 1000 {
			callers.Go(func() { _ = f.get(f.Context(), "a") })
		}
		synctest.Wait()
		kit.Equal(f, "the calls", len(f.takeCalls()), 256)
		kit.Is(f, f.get(f.Context(), "b"), nil)
	})
}

func TestStoreThatBreaksIsAFailureAndNeverAMiss(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.inject("a", func() error { panic(errDown) })
		f.inject("b", func() error {
			runtime.Goexit()
			return nil
		})
		f.fail("c", memoize.ErrNotFound)
		for _, key := range []string{"a", "b", "c"} {
			if err := f.get(f.Context(), key); !errors.Is(err, link.ErrNetwork) || errors.Is(err, memoize.ErrNotFound) {
				f.Errorf("%s: got %v, want only %v", key, err, link.ErrNetwork)
			}
		}
	})
}
