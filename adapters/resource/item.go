package resource

import (
	"reflect"
	"sync/atomic"

	"github.com/cortado-cache/cortado/memoize"
)

// Key is what a backend files a result under.
type Key struct {
	ID    string
	Scope Scope
}

// Item is a result of any resource, as a backend holds it. It is exported so that
// a backend's type can be written, and has nothing for a backend to read.
type Item struct {
	value   any
	typ     reflect.Type // as declared, which for an interface is not the value's
	weight  int64
	expires int64
	own     use   // this version of its key
	uses    []use // the versions that it was built from, directly or not

	lapsed   bool  // a dependency had expired by the time it was built
	staleErr error // the failure for which a dependency answered with an old value
	staleAt  int64 // with staleErr, when the oldest such value was stored

	// spared makes a refetched dependency expire the item, and not drop it. It is
	// set when a rebuild starts. That rebuild refetches expired dependencies itself,
	// and must have something to fall back on if its own calls then fail.
	spared atomic.Bool
}

type (
	result  = memoize.Ref[Key, *Item]
	starter = memoize.Starter[Key, *Item]
)

func weigh(value any) int64 {
	if v := reflect.ValueOf(value); v.Kind() == reflect.Slice || v.Kind() == reflect.Map {
		return max(1, int64(v.Len()))
	}
	return 1
}

// standing returns the worst that has happened to anything it was built from.
func (it *Item) standing() (worst standing) {
	for _, u := range it.uses {
		worst = max(worst, u.standing())
	}
	return worst
}

// stored returns what is stored for key, once that has been dropped or expired
// as its dependencies require. The item is nil if nothing is.
func (c *Cache) stored(key Key) (result, *Item) {
	for {
		ref, ok := c.results.Stored(key)
		if !ok {
			return ref, nil
		}
		it := ref.Value()
		switch s := it.standing(); {
		case s == cleared, s == refetched && !it.spared.Load():
			c.results.Evict(ref)
		case ref.Fresh() && (s == refetched || it.lapsed):
			ref.ExpireIn(0)
		default:
			return ref, it
		}
	}
}
