package load

import (
	"cmp"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/timing"
)

// Terms say how a result is stored, in place of the table's rules. They are the
// fields of the same names in memoize.Result.
type Terms struct {
	TTL, Age, ExpiredAgo time.Duration
	Tags                 []string
	Copied, Fallback     bool
}

// Intercept makes Run and RunBatch give the loader's result to fn, and leave l unended.
// It must be called before either is.
func (l *Load[K, V]) Intercept(fn func(V, error)) { l.intercept = fn }

// intercepted hands a loader's result to the load's interceptor, and reports whether it has one.
func (o *Outcome[K, V]) intercepted() bool {
	if o.Load.intercept == nil {
		return false
	}
	o.Load.intercept(o.Value, o.Err)
	return true
}

// fallsBack reports whether o is a failure that brings an old value with it.
func (o *Outcome[K, V]) fallsBack() bool {
	return o.Terms != nil && o.Terms.Fallback && o.Err != nil && !o.absent()
}

// prepareOnTerms is prepare for a result that has Terms.
func (o *Outcome[K, V]) prepareOnTerms() {
	l, terms, rules := o.Load, o.Terms, o.Load.table.Rules()
	if rules.Tags != nil {
		o.tags = terms.Tags
	}
	switch {
	case o.Err == nil && terms.TTL > 0:
		o.entry = rules.NewValueFor(l.Key(), l.hash, o.Value, o.tags, o.now, terms.TTL)
		entry.HeadOf(o.entry).Written -= int64(min(max(0, terms.Age), timing.Never/2))
	case o.fallsBack():
		o.entry = rules.NewValueFor(l.Key(), l.hash, o.Value, o.tags, o.now, 1)
		h := entry.HeadOf(o.entry)
		h.Expire(o.now - int64(max(0, terms.ExpiredAgo)))
		h.Amend(func(n *entry.Notes) { n.Failures, n.FailedAt, n.LastErr = 1, o.now, o.Err })
	case o.Err != nil && terms.TTL >= 0:
		if o.rememberFailure(cmp.Or(terms.TTL, l.keepFailure(o.Err))); o.entry != nil {
			entry.HeadOf(o.entry).Amend(func(n *entry.Notes) { n.Tags = o.tags })
		}
	}
}
