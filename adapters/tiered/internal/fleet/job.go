package fleet

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// A job is one local miss on its way through the store and the loader.
// The local cache sees to it that concurrent callers share one.
type job struct {
	ctx       context.Context // ends when the miss has been answered
	name      string          // the store key
	onlyLooks bool            // it takes no lease
	revoke    func()
	signal    chan struct{} // asks the job's batch to look at the store again

	stall  atomic.Pointer[stall]
	lease  atomic.Pointer[Lease]
	wanted atomic.Bool // another process has said that it waits for this key
	asked  atomic.Bool // the present holder has been told so, by this process or another

	// A rival is a lease that the job has waited for. Only the batch's goroutine uses these.
	rivals     int
	rival      keyspace.Token // the latest
	rivalSince time.Time
	lostBids   int // each is to a rival that may be gone before it is seen
}

// meet notes that a lease is in the job's way, and reports whether it is a new one.
// The zero token stands for a bid that was lost.
func (j *job) meet(token keyspace.Token) (isNew bool) {
	if token == (keyspace.Token{}) {
		j.lostBids++
		return true
	}
	if token == j.rival {
		return false
	}
	j.rivals, j.rival, j.rivalSince = j.rivals+1, token, time.Now()
	j.asked.Store(false)
	return true
}

// waitedEnough reports whether the job should stop waiting for others to load its key.
//
// It waits for two leases. The second covers a holder that died or had bad luck. If that
// one stores nothing either, the result is probably one that is never stored, such as a
// failure, and to go on waiting would make the whole fleet load in series.
func (j *job) waitedEnough() bool { return j.rivals > 2 || j.lostBids > 4 }

// jobIndex delivers messages, which name store keys, to the jobs that they concern.
// A key can have several jobs, of which all but one have been revoked.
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
		x.mu.Lock()
		defer x.mu.Unlock()
		others := slices.DeleteFunc(slices.Clone(x.byName[j.name]), func(other *job) bool { return other == j })
		if x.byName[j.name] = others; len(others) == 0 {
			delete(x.byName, j.name)
		}
		if len(x.byName) == 0 {
			x.byName = nil // a map does not shrink
		}
	})
}

func (x *jobIndex) at(name string) []*job {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.byName[name]
}

func (x *jobIndex) wake(names ...string) {
	for _, name := range names {
		for _, j := range x.at(name) {
			nudge(j.signal)
		}
	}
}

func (x *jobIndex) wakeAll() {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, jobs := range x.byName {
		for _, j := range jobs {
			nudge(j.signal)
		}
	}
}
