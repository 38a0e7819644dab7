package memory_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"
	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/adapters/external/memory"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/external/storetest"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func open(t *testing.T, opts memory.Options) *memory.Store {
	s, err := memory.New(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func set(s *memory.Store, key string, size int) error {
	_, err := s.Set(context.Background(), []store.Write{{Key: key, Value: make([]byte, size), TTL: time.Minute}})
	return err
}

func has(s *memory.Store, key string) bool {
	values, err := s.Get(context.Background(), []string{key})
	return err == nil && values[0] != nil
}

func TestConformance(t *testing.T) {
	slow.Test(t)
	storetest.Run(t, open(t, memory.Options{}))
}

func TestBoundedByBytes(t *testing.T) {
	s := open(t, memory.Options{MaxBytes: 100_000})
	for i := range 100 {
		if err := set(s, fmt.Sprint(i), 9_000); err != nil {
			t.Fatal(err)
		}
	}
	for i := range 100 {
		if got, want := has(s, fmt.Sprint(i)), i >= 90; got != want {
			t.Errorf("key %d is present: %t, want %t", i, got, want)
		}
	}
	if err := set(s, "huge", 100_000); !errors.Is(err, store.ErrTooLarge) || !has(s, "90") {
		t.Errorf("a value over MaxBytes gave %v, and left the others in place: %t", err, has(s, "90"))
	}
}

func TestFollowsItsClock(t *testing.T) {
	clk := clock.NewMock()
	s := open(t, memory.Options{Clock: clk})
	_ = set(s, "k", 1)
	if clk.Add(time.Minute - 1); !has(s, "k") {
		t.Error("expired early")
	}
	if clk.Add(1); has(s, "k") {
		t.Error("did not expire")
	}
}

func TestClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, memory.Options{})
		ended := make(chan error)
		go func() { ended <- s.Subscribe(t.Context(), "c", func() {}, func(string) {}) }()
		synctest.Wait()
		_ = s.Close()
		_, getErr := s.Get(t.Context(), []string{"k"})
		for _, err := range []error{<-ended, getErr, set(s, "k", 1), s.Publish(t.Context(), "c", "m")} {
			if !errors.Is(err, memory.ErrClosed) {
				t.Errorf("got %v, want ErrClosed", err)
			}
		}
	})
}

func TestBadOptions(t *testing.T) {
	if _, err := memory.New(memory.Options{MaxBytes: -1}); err == nil || !strings.Contains(err.Error(), "memory: MaxBytes") {
		t.Errorf("got %v", err)
	}
}
