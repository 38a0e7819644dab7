package memoize

import (
	"slices"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/timing"
)

// storable reports whether key could be found again. NaN could not.
func storable[K comparable](key K) bool {
	same := key
	return key == same
}

// valueEntry returns the entry for a value, or nil if it is not to be stored.
// It calls user code, so mu must not be held.
func (t *table[K, V]) valueEntry(key K, value V, tags []string, now int64) *entry.Entry[K, V] {
	ttl := t.opts.TTL
	if t.opts.TTLFunc != nil {
		if ttl = t.opts.TTLFunc(key, value); ttl <= 0 {
			return nil
		}
	}
	if t.opts.TTLJitter > 0 && ttl != Forever {
		ttl = timing.Jitter(ttl, t.opts.TTLJitter)
	}
	weight := int64(1)
	if t.opts.Weigh != nil {
		weight = t.opts.Weigh(key, value)
	}
	e := entry.New(key, value, weight)
	limit := deadline(now, ttl)
	life := entry.LifeOf(e)
	life.Begin(now, t.expiryIfUnused(now, limit))
	if len(tags) > 0 || (t.opts.IdleTTL > 0 && limit != timing.Never) {
		life.Extra.Store(&entry.Extra{Tags: tags, Limit: limit})
	}
	return e
}

// failureEntry returns the entry that remembers err for ttl, or nil.
func failureEntry[K comparable, V any](key K, err error, ttl time.Duration, now int64) *entry.Entry[K, V] {
	if ttl <= 0 {
		return nil
	}
	var zero V
	e := entry.New(key, zero, 1)
	life := entry.LifeOf(e)
	life.Begin(now, deadline(now, ttl))
	life.Extra.Store(&entry.Extra{Err: err, Limit: e.Expiry()})
	return e
}

func (t *table[K, V]) tagsOf(key K, value V) []string {
	if t.opts.Tags == nil {
		return nil
	}
	return slices.Clone(t.opts.Tags(key, value))
}

// deadline returns the time d after now. Forever never ends, even on a mock
// clock that has been set back.
func deadline(now int64, d time.Duration) int64 {
	if d == Forever {
		return timing.Never
	}
	return timing.Add(now, d)
}

// expiryIfUnused returns when an entry that may live until limit expires, if its last use is now.
func (t *table[K, V]) expiryIfUnused(now, limit int64) int64 {
	if t.opts.IdleTTL == 0 {
		return limit
	}
	return min(limit, deadline(now, t.opts.IdleTTL))
}

// plain stands for the Extra of an entry that has none.
var plain = entry.Extra{Limit: timing.Never}

func extraOf[K comparable, V any](e *entry.Entry[K, V]) *entry.Extra {
	if extra := entry.LifeOf(e).Extra.Load(); extra != nil {
		return extra
	}
	return &plain
}

// amend replaces e's Extra with a changed copy. It needs mu held.
func amend[K comparable, V any](e *entry.Entry[K, V], change func(*entry.Extra)) {
	extra := *extraOf(e)
	change(&extra)
	entry.LifeOf(e).Extra.Store(&extra)
}

// isValue reports whether e holds a value, and not a remembered failure.
func isValue[K comparable, V any](e *entry.Entry[K, V]) bool { return extraOf(e).Err == nil }

// hit reports whether e is a fresh value younger than maxAge, and if so records
// the use. It reads the clock only if the answer depends on it.
func (t *table[K, V]) hit(e *entry.Entry[K, V], maxAge int64) bool {
	life := entry.LifeOf(e)
	if extra := life.Extra.Load(); extra != nil && extra.Err != nil {
		return false
	}
	if expires := life.Expires(); expires != timing.Never || maxAge != timing.Never {
		now := t.clock.Recent()
		if now >= expires || max(0, now-life.Written) >= maxAge {
			return false
		}
		if t.opts.IdleTTL > 0 {
			t.touch(e, now)
		}
	}
	if t.stats != nil {
		t.stats.hits.Inc()
	}
	return true
}

// touch puts off e's idle expiry. The expiry queue finds out when e comes due.
func (t *table[K, V]) touch(e *entry.Entry[K, V], now int64) {
	if t.opts.IdleTTL == 0 {
		return
	}
	for life := entry.LifeOf(e); ; {
		// ExpireIn writes the limit and then the deadline. Reading them the other
		// way round means that an old limit is never applied to a new deadline.
		old := life.Expires()
		later := t.expiryIfUnused(now, extraOf(e).Limit)
		if later <= old || life.Move(old, later) {
			return
		}
	}
}
