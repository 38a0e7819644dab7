package testserver

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
)

// Spy stands in front of a real store. It counts calls, and brings about what a
// network can: failures, delays, lost replies and repeated writes.
// It carries no messages.
type Spy struct {
	inner      store.Store
	Gets, Sets atomic.Int64
	intercept  atomic.Pointer[Interceptor]

	mu     sync.Mutex // guards writes
	writes []store.Write
}

// An Interceptor surrounds a call of the store, which forward makes.
// writes is nil for a read.
type Interceptor func(writes []store.Write, forward func() error) error

// ErrDown is an error for an Interceptor to return.
var ErrDown = errors.New("the store is down")

// Down is the Interceptor of a store that refuses every call.
func Down([]store.Write, func() error) error { return ErrDown }

// NewSpy returns a Spy in front of inner.
func NewSpy(inner store.Store) *Spy { return &Spy{inner: inner} }

// Intercept puts i around every call from now on. Nil takes it away.
func (s *Spy) Intercept(i Interceptor) { s.intercept.Store(&i) }

func (s *Spy) call(writes []store.Write, forward func() error) error {
	if i := s.intercept.Load(); i != nil && *i != nil {
		return (*i)(writes, forward)
	}
	return forward()
}

// Get implements store.Store.
func (s *Spy) Get(ctx context.Context, keys []string) (values [][]byte, err error) {
	s.Gets.Add(1)
	err = s.call(nil, func() (err error) {
		values, err = s.inner.Get(context.WithoutCancel(ctx), keys)
		return err
	})
	return values, err
}

// Set implements store.Store.
func (s *Spy) Set(ctx context.Context, writes []store.Write) (applied []bool, err error) {
	s.Sets.Add(1)
	s.mu.Lock()
	s.writes = append(s.writes, writes...)
	s.mu.Unlock()
	if err := s.call(writes, func() (err error) {
		applied, err = s.inner.Set(context.WithoutCancel(ctx), writes)
		return err
	}); err != nil {
		return nil, err
	}
	return applied, nil
}

// Writes returns the writes that have been sent.
func (s *Spy) Writes() []store.Write {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.writes)
}

// Plant stores value under key.
func Plant(t testing.TB, s store.Store, key string, value []byte) {
	t.Helper()
	if _, err := s.Set(t.Context(), []store.Write{{Key: key, Value: value, TTL: time.Hour}}); err != nil {
		t.Fatal(err)
	}
}

// Evict makes a store from this package lose key, as if it had run out of room.
func Evict(t testing.TB, s store.Store, key string) {
	t.Helper()
	if remove, ok := removers.Load(s); ok {
		if err := remove.(func(string) error)(key); err != nil {
			t.Fatal(err)
		}
		return
	}
	Must(s.Set(t.Context(), []store.Write{{Key: key, Value: []byte("gone"), TTL: time.Nanosecond}}))
	Eventually(t, "the key has gone", func() bool { return Must(s.Get(t.Context(), []string{key}))[0] == nil })
}

// removers holds, for each store with a server, the way to delete a key through its client.
var removers sync.Map

// Errors collects what an OnError hook receives.
type Errors struct {
	mu   sync.Mutex
	errs []error
}

// Add is the hook.
func (e *Errors) Add(err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.errs = append(e.errs, err)
}

// Take returns the errors received since the last call, joined, or nil.
func (e *Errors) Take() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	defer func() { e.errs = nil }()
	return errors.Join(e.errs...)
}
