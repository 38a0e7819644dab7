package resource

import (
	"reflect"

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
	// A hit reads only these, which fit one line of the processor's cache.
	value  any
	typ    reflect.Type // as declared, which for an interface is not the value's
	uses   []use        // the versions that it was built from, directly or not
	lapsed bool         // a dependency had expired by the time it was built

	first    bool // it has no older result to replace
	weight   int64
	expires  int64
	own      use   // this version of its key
	staleErr error // the failure for which a dependency answered with an old value
	staleAt  int64 // with staleErr, when the oldest such value was stored
}

type (
	result  = memoize.Ref[Key, *Item]
	answer  = memoize.Answer[*Item]
	starter = memoize.Starter[Key, *Item]
)

func weigh(value any) int64 {
	if v := reflect.ValueOf(value); v.Kind() == reflect.Slice || v.Kind() == reflect.Map {
		return max(1, int64(v.Len()))
	}
	return 1
}

// outdated reports whether anything that it was built from has been refetched.
func (it *Item) outdated() bool {
	for i := range it.uses {
		if u := &it.uses[i]; u.history.stored.Load() > u.version {
			return true
		}
	}
	return false
}

// stored sets ref to what is stored for key, once that has been expired if its
// dependencies require, and returns the item or nil. A Ref is large enough for
// copies to slow a hit, so it is passed by pointer.
func (c *Cache) stored(key Key, ref *result) *Item {
	for {
		*ref, _ = c.results.Stored(key)
		it := ref.Value()
		if it == nil || !it.lapsed && !it.outdated() || !ref.Fresh() {
			return it
		}
		ref.ExpireIn(0)
	}
}
