// Package meter counts and traces for the external cache, which has no memoize.Cache to do it.
package meter

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/memoize"
)

// Meter is safe for concurrent use. Set its fields before the first use.
type Meter struct {
	Clock  clock.Clock
	Record bool           // count
	Trace  memoize.Tracer // may be nil

	hits, misses, loads, failures atomic.Uint64
	loadTime                      atomic.Int64
}

// Lookups counts hits and misses.
func (m *Meter) Lookups(hits, misses int) {
	if m.Record {
		m.hits.Add(uint64(hits))
		m.misses.Add(uint64(misses))
	}
}

// Load runs one call of a user's loader for some number of keys.
// A panic becomes its error.
func (m *Meter) Load(ctx context.Context, keys int, load func(context.Context) error) (err error) {
	if m.Record {
		defer func(began time.Time) {
			m.loads.Add(uint64(keys))
			m.loadTime.Add(int64(keys) * int64(max(0, m.Clock.Since(began))))
			if err != nil && !errors.Is(err, memoize.ErrNotFound) {
				m.failures.Add(uint64(keys))
			}
		}(m.Clock.Now())
	}
	fail := func(broke error) { err = memoize.NotAbsent(broke) }
	guard.Run(func() { // the tracer is a user's too
		if m.Trace != nil {
			var end func(error)
			ctx, end = m.Trace(ctx)
			defer func() { end(err) }()
		}
		guard.Run(func() { err = load(ctx) }, fail)
	}, fail)
	return err
}

// Stats returns the counts.
func (m *Meter) Stats() memoize.Stats {
	return memoize.Stats{
		Hits: m.hits.Load(), Misses: m.misses.Load(),
		Loads: m.loads.Load(), LoadFailures: m.failures.Load(), LoadTime: time.Duration(m.loadTime.Load()),
	}
}
