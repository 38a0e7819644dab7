package tiered

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cortado-cache/cortado/memoize"
)

// A job is one local miss on its way through the store and the loader.
// The local cache sees to it that concurrent callers share one.
type job[K comparable, V any] struct {
	*memoize.Load[K, item[V]]
	name   string        // the store key
	bulk   bool          // it was begun by GetAll
	signal chan struct{} // asks the job's batch to look at the store again
	stall  atomic.Pointer[stall]
}

func (j *job[K, V]) ended() bool { return j.Context().Err() != nil }

func (j *job[K, V]) fail(err error) { j.Settle(item[V]{}, err) }

func (j *job[K, V]) wake() { nudge(j.signal) }

// begin sets about a batch of loads. It does not block.
func (c *Cache[K, V]) begin(bulk bool, loads ...*memoize.Load[K, item[V]]) {
	signal := make(chan struct{}, 1)
	var jobs []*job[K, V]
	for _, l := range loads {
		j := &job[K, V]{Load: l, bulk: bulk, signal: signal}
		var err error
		if j.name, err = c.storeKey(l.Key()); err != nil {
			j.fail(err)
			continue
		}
		if old, ok := l.Previous(); ok && !old.plain {
			c.dropExpired(l.Key()) // only a value that was fresh here may stand in later
		}
		c.jobs.add(j)
		jobs = append(jobs, j)
	}
	if len(jobs) > 0 {
		c.spawn(func() { c.resolve(jobs) })
	}
}

// jobIndex delivers messages, which name store keys, to the jobs that they concern.
// A key can have several jobs, of which all but one have been revoked.
type jobIndex[K comparable, V any] struct {
	mu     sync.Mutex
	byName map[string][]*job[K, V] // guarded by mu; its slices are never changed in place
}

// add lists j until its load ends.
func (x *jobIndex[K, V]) add(j *job[K, V]) {
	x.mu.Lock()
	if x.byName == nil {
		x.byName = map[string][]*job[K, V]{}
	}
	x.byName[j.name] = append(slices.Clip(x.byName[j.name]), j)
	x.mu.Unlock()

	context.AfterFunc(j.Context(), func() {
		x.mu.Lock()
		defer x.mu.Unlock()
		others := slices.DeleteFunc(slices.Clone(x.byName[j.name]), func(other *job[K, V]) bool { return other == j })
		if x.byName[j.name] = others; len(others) == 0 {
			delete(x.byName, j.name)
		}
	})
}

func (x *jobIndex[K, V]) at(name string) []*job[K, V] {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.byName[name]
}

func (x *jobIndex[K, V]) wake(names []string) {
	for _, name := range names {
		for _, j := range x.at(name) {
			j.wake()
		}
	}
}

func (x *jobIndex[K, V]) wakeAll() {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, jobs := range x.byName {
		for _, j := range jobs {
			j.wake()
		}
	}
}
