package persist

import (
	"sync"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/timing"
)

// A Saver saves a cache periodically, and once more when it is closed. It is safe
// for concurrent use. One that is dropped without Close is collected, and stops.
type Saver struct {
	save  func() error
	alarm *timing.Alarm

	mu     sync.Mutex // held while saving; guards the fields below
	closed bool
	last   error // of the save at Close
}

// SaveEvery returns a Saver that calls [Save] a period after each save has ended, or an
// error that names the bad argument. It does not block, and restores nothing.
func SaveEvery[K comparable, V any](period time.Duration, path string, c *cortado.Cache[K, V], opts Options[K, V]) (*Saver, error) {
	if err := check.First("persist",
		check.That(period > 0, "period must be positive, got %v", period),
		check.That(path != "", "path must not be empty"),
		check.That(c != nil, "the cache must not be nil"),
	); err != nil {
		return nil, err
	}
	s := &Saver{save: func() error { return Save(path, c, opts) }}
	clock, report := timing.New(opts.Clock, 0), guard.Reporter(opts.OnError)
	s.alarm = clock.NewWeakAlarm(func() {
		err := s.saveUnlessClosed()
		s.alarm.Set(timing.Add(clock.Now(), period))
		if err != nil {
			report(err)
		}
	})
	s.alarm.Set(timing.Add(clock.Now(), period))
	return s, nil
}

func (s *Saver) saveUnlessClosed() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	return s.save()
}

// Close stops the periodic saves, saves once more, and blocks until that is done.
// Call it before closing the cache. Later calls return the same result.
func (s *Saver) Close() error {
	s.alarm.Stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		s.closed, s.last = true, s.save()
	}
	return s.last
}
