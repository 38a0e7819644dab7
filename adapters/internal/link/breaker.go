package link

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
)

// A breaker keeps calls away from a server that keeps failing.
//
// It opens after BreakAfter failures in a row, and closes at any answer. A refusal for size
// or room is an answer. A call that its caller gave up on is neither.
//
// It has no half-open state, which is why it is not a library's. The cache calls
// Probe in the background, on its own clock, so no caller pays for a probe.
type breaker struct {
	mu          sync.Mutex // guards the fields below
	failures    int        // in a row
	open        bool
	probe       string    // a key of the last call that failed
	lastTrouble time.Time // when a call last failed or was too slow, on the cache's clock; zero if none has
	unanswered  time.Time // when the first call since the last success began; zero if none has
}

type pastBreakerKey struct{}

// PastBreaker returns a context whose calls are sent even to a server whose breaker is open.
func PastBreaker(ctx context.Context) context.Context {
	return context.WithValue(ctx, pastBreakerKey{}, true)
}

// call runs a method of the store through s's breaker. key is one of its keys.
func call[T any](ctx context.Context, s *Server, key string, method func(context.Context) (T, error)) (none T, _ error) {
	opts := &s.link.opts
	if opts.BreakAfter == 0 {
		return callWithTimeout(ctx, s, method)
	}
	if !s.admit(ctx.Value(pastBreakerKey{}) != nil) {
		return none, ErrSkipped
	}
	result, err := callWithTimeout(ctx, s, method)
	switch {
	case err == nil || errors.Is(err, store.ErrTooLarge) || errors.Is(err, store.ErrFull):
		s.noteAnswer()
	case ctx.Err() != nil || s.link.Err() != nil: // that says nothing of the server
	case s.noteFailure(key):
		opts.OnBreak(err)
	}
	return result, err
}

// admit reports whether a call may begin, and notes that it has.
func (s *Server) admit(pastBreaker bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unanswered.IsZero() {
		s.unanswered = time.Now()
	}
	return pastBreaker || !s.open
}

func (s *Server) noteAnswer() {
	now := s.link.opts.Clock.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failures > 0 {
		s.lastTrouble = now // it lasts until the first success
	}
	s.failures = 0
	s.open = false
	s.unanswered = time.Time{}
}

// noteFailure reports whether the failure opened the breaker.
func (s *Server) noteFailure(key string) (opened bool) {
	now := s.link.opts.Clock.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastTrouble = now
	s.probe = key
	if !s.open {
		s.failures++
		opened = s.failures >= s.link.opts.BreakAfter
		s.open = opened
	}
	return opened
}

// Skipped reports whether s's breaker is open.
func (s *Server) Skipped() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.open
}

// Silence returns how long s has been called without giving any answer.
func (s *Server) Silence() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unanswered.IsZero() {
		return 0
	}
	return time.Since(s.unanswered)
}

// NoteTooSlow notes that s was too slow for a caller. That alone is no failure.
func (s *Server) NoteTooSlow() {
	now := s.link.opts.Clock.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastTrouble = now
}

// TroubledSince reports whether s has failed or been too slow since t.
func (s *Server) TroubledSince(t time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.lastTrouble.IsZero() && !s.lastTrouble.Before(t)
}

// skippedServers returns the servers whose breakers are open.
func (l *Link) skippedServers() (servers []*Server) {
	if l.unnamed.Skipped() {
		servers = append(servers, l.unnamed)
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, s := range l.named {
		if s.Skipped() {
			servers = append(servers, s)
		}
	}
	return servers
}

// AnySkipped reports whether any breaker is open.
func (l *Link) AnySkipped() bool { return len(l.skippedServers()) > 0 }

// Probe tries each server whose breaker is open, and closes those that answer.
// If another server has taken over the key, its answer will do.
func (l *Link) Probe(ctx context.Context) {
	var probes sync.WaitGroup
	for _, s := range l.skippedServers() {
		s.mu.Lock()
		key := s.probe
		s.mu.Unlock()
		probes.Go(func() {
			if _, errs := l.Get(PastBreaker(ctx), []string{key}); errs == nil {
				s.noteAnswer()
			}
		})
	}
	probes.Wait()
}
