package memoize

import (
	"context"
	"time"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/entry"
)

// BatchOptions configure a [Batcher].
type BatchOptions struct {
	// BatchWindow is how long Start waits for more loads, from the first of a batch.
	// 0 means that it does not wait.
	BatchWindow time.Duration

	// MaxBatch is the most keys in one call. 0 means 100 for loads gathered in a
	// window, and no limit for the keys of one GetAll.
	MaxBatch int

	// Limiter gives each call one turn. Nil means the cache's.
	Limiter *Limiter
}

// A Batcher loads the keys of one cache many at a time. Its methods do not block,
// and are safe for concurrent use.
type Batcher[K comparable, V any] struct {
	inner *batcher
	group func(K) string // nil if all keys are one group
}

// NewBatcher returns a Batcher, or an error that names the bad option.
//
// A key that loadAll leaves out is [ErrNotFound], and keys that it was not asked
// for are ignored. An error fails every key, and never counts as ErrNotFound, unless it
// is [KeyErrors]. Its context has the values of the batch's first load, and ends when
// they all have.
func NewBatcher[K comparable, V any](loadAll func(context.Context, []K) (map[K]V, error), opts BatchOptions) (*Batcher[K, V], error) {
	if err := opts.validate(loadAll != nil); err != nil {
		return nil, err
	}
	untyped := func(ctx context.Context, loads []*engine.Load) (func(*engine.Load) (*entry.Header, error), error) {
		keys := make([]K, len(loads))
		for i, l := range loads {
			keys[i] = entry.KeyOf[K](l.Key())
		}
		values, err := loadAll(ctx, keys)
		keyErrs, partial := innermostError(err).(KeyErrors[K]) //nolint:errorlint // one among several errors is not the whole story
		var forAll error
		if !partial {
			forAll = NotAbsent(err) // a batch's one missing row, or missing endpoint, must not mark every key as absent
		} else if len(keyErrs) == 0 {
			err = nil
		}
		return func(l *engine.Load) (*entry.Header, error) {
			key := entry.KeyOf[K](l.Key())
			value, ok := values[key]
			return newResult(l, key, value), errorOfKey(ok, keyErrs[key], forAll)
		}, err
	}
	return &Batcher[K, V]{inner: &batcher{loadAll: untyped, opts: opts}}, nil
}

func (o *BatchOptions) validate(hasLoader bool) error {
	return check.First("memoize",
		check.That(hasLoader, "loadAll must not be nil"),
		check.NotNegative("BatchWindow", o.BatchWindow),
		check.NotNegative("MaxBatch", o.MaxBatch),
	)
}

// errorOfKey returns the error of one key of a batch, given whether it has a value, its
// own error, and that of the whole batch.
func errorOfKey(hasValue bool, own, forAll error) error {
	switch {
	case forAll != nil:
		return forAll
	case own != nil || hasValue:
		return own
	}
	return ErrNotFound
}

// By returns a Batcher like b that puts only keys of one group in a batch. A batch has
// the context values of its first load, so without this, one tenant's keys can be
// loaded with another tenant's context.
func (b *Batcher[K, V]) By(group func(K) string) *Batcher[K, V] {
	inner := &batcher{loadAll: b.inner.loadAll, opts: b.inner.opts}
	if group != nil {
		inner.groupOf = func(l *engine.Load) string { return group(entry.KeyOf[K](l.Key())) }
	}
	return &Batcher[K, V]{inner, group}
}

// Start is a [Starter]. It adds l to a batch that leaves when it is full or its window ends.
func (b *Batcher[K, V]) Start(l *Load[K, V]) { b.inner.start((*engine.Load)(l)) }

// Bulk returns the Bulk that sends a GetAll's loads at once, with no window.
func (b *Batcher[K, V]) Bulk() Bulk[K, V] { return Bulk[K, V]{b.inner.plan(), b.group} }
