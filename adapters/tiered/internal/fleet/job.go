package fleet

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// A job is one local miss on its way through the store and the loader. The local cache
// sees to it that concurrent callers share one. It holds at most one lease at a time,
// and none once its context has ended.
type job struct {
	ctx       context.Context
	name      string
	onlyLooks bool // it takes no lease
	revoke    func()
	wake      chan struct{} // has the job's batch ask the store again

	wait  atomic.Pointer[storeWait] // the one that it is in, or nil
	lease atomic.Pointer[Lease]     // the last that it took

	awaited       atomic.Bool // another process has requested a done message for this key
	doneRequested atomic.Bool // some process has requested one of the present holder

	blocked blockedBy // used by one goroutine at a time: the one that asks the store
}

// blockedBy describes the leases that have been in a job's way.
type blockedBy struct {
	leases    int            // how many it has seen
	latest    keyspace.Token // the last of them
	since     time.Time      // when it first saw that one
	lostRaces int            // its tries at a lease that another beat, which may be gone before it is seen
}

// noteBlocked records that the lease with token is in the job's way, and reports whether it
// is a new one. The zero token stands for a race that was lost.
func (j *job) noteBlocked(token keyspace.Token) (isNew bool) {
	b := &j.blocked
	switch token {
	case keyspace.Token{}:
		b.lostRaces++
	case b.latest:
		return false
	default:
		b.leases++
		b.latest = token
		b.since = time.Now()
		j.doneRequested.Store(false)
	}
	return true
}

// waitedEnough reports whether the job should stop waiting for others to load its key.
//
// It waits for two leases. The second covers a holder that died or had bad luck. If that
// one stores nothing either, the result is probably one that is never stored, such as a
// failure, and to go on waiting would make the whole fleet load in series.
func (j *job) waitedEnough() bool { return j.blocked.leases > 2 || j.blocked.lostRaces > 4 }

// jobIndex finds the jobs that a message concerns. It lists a job until the job's context
// ends. A key can have several, of which all but one have been revoked or have started again.
type jobIndex struct {
	mu     sync.Mutex        // guards the fields below
	byName map[string][]*job // its slices are never changed in place
}

// add lists j until it ends, and then gives up any lease that it still has.
func (x *jobIndex) add(j *job) {
	x.mu.Lock()
	if x.byName == nil {
		x.byName = map[string][]*job{}
	}
	x.byName[j.name] = append(slices.Clip(x.byName[j.name]), j)
	x.mu.Unlock()

	context.AfterFunc(j.ctx, func() {
		j.lease.Load().GiveUp()
		x.remove(j)
	})
}

func (x *jobIndex) remove(j *job) {
	x.mu.Lock()
	defer x.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(x.byName[j.name]), func(other *job) bool { return other == j })
	if len(others) > 0 {
		x.byName[j.name] = others
		return
	}
	delete(x.byName, j.name)
	if len(x.byName) == 0 {
		x.byName = nil // a map does not shrink
	}
}

func (x *jobIndex) at(name string) []*job {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.byName[name]
}

func (x *jobIndex) wake(names ...string) {
	for _, name := range names {
		for _, j := range x.at(name) {
			notify(j.wake)
		}
	}
}

func (x *jobIndex) wakeAll() {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, jobs := range x.byName {
		for _, j := range jobs {
			notify(j.wake)
		}
	}
}
