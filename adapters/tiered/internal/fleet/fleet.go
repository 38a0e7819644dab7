// Package fleet is the shared side of a tiered cache: what one process says to the
// store, and through it to the other processes. It deals in store keys and records.
// It knows nothing of local copies or loaders, and reaches them only through [Local].
//
// A miss goes through [Resolve], which finds the value, or waits for the process that
// is loading it, or takes a lease. [Lease.Finish] swaps the lease for the result.
//
// A write changes the store, drops the local copy, and sends a message that makes the
// other processes drop theirs. Whichever part fails goes in a backlog, and a goroutine
// retries it. That goroutine also probes the servers that reads are skipping.
//
// Beside those of package keyspace, the terms are:
//
//   - name: a store key.
//   - lease: the right, held in the store, to load one key for the whole fleet. Its holder
//     is the process that has it.
//   - job: one miss, from Resolve until its context ends.
//   - drop: to remove local copies and revoke their loads.
//   - hearing: other processes' messages are known to arrive.
//   - owed: failed, and in the backlog to be tried again.
//   - replay: to invalidate again what was written just before a failover.
package fleet

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/link"
	"github.com/cortado-cache/cortado/internal/guard"
)

// Options are those of package tiered that concern the store, with their defaults filled in.
type Options struct {
	Namespace keyspace.Namespace
	Store     store.Store
	Clock     clock.Clock
	Schema    uint32

	Keep         time.Duration // how long entries are usually stored
	StaleIfError time.Duration
	HeadTTL      time.Duration
	UnheardTTL   time.Duration // how long a local copy may live while the process is not hearing
	Lease        time.Duration
	StoreTimeout time.Duration
	RetryEvery   time.Duration
	BreakAfter   int
	RecordStats  bool
	NoMessages   bool
}

// Local is the way back to the process's own copies. A Fleet holds it weakly, so that
// its goroutines do not keep alive a cache that was abandoned without Close.
type Local struct {
	// Drop removes the copies that a store key names, and revokes their loads. The
	// key is an entry's, a tag's, or the head's for all of them.
	Drop func(name string)

	// ExpireHeard expires the copies that were made while the process was hearing.
	// It is called once the process has not been hearing for UnheardTTL.
	ExpireHeard func()

	OnError func(error)
}

// Fleet is one process's part in a shared cache. It is safe for concurrent use.
//
// It goes from New to Start to Close, once. In between:
//
//   - Every lease that it takes is finished, given up, or left to run out.
//   - It does not read an entry whose invalidation it still owes.
//   - Whenever it begins hearing, it drops every copy, since it may have missed a message.
type Fleet struct {
	opts  Options
	ns    keyspace.Namespace
	space *keyspace.Space
	local weak.Pointer[Local]

	broadcaster store.Broadcaster // nil if there are no messages
	id          string            // tells this process's messages from the others'
	hearing     atomic.Bool
	everHeard   atomic.Bool // it has been hearing at some time

	jobs       jobIndex
	leases     leases
	backlog    *backlog
	recent     recentWrites
	unstored   unstoredLoads
	goroutines goroutines

	drops struct { // counts the calls of drop, for Look
		sync.Mutex
		count uint64
	}

	life context.Context // ends at Close
	end  context.CancelFunc
}

// New returns a Fleet that does nothing until Start.
func New(opts Options) *Fleet {
	f := &Fleet{opts: opts, ns: opts.Namespace, id: rand.Text(), backlog: newBacklog(opts.Namespace.Head())}
	f.unstored.seed = maphash.MakeSeed()
	if !opts.NoMessages {
		f.broadcaster, _ = opts.Store.(store.Broadcaster)
	}
	f.space = keyspace.New(keyspace.Options{
		Link: link.New(link.Options{
			Store: opts.Store, Clock: opts.Clock, Timeout: opts.StoreTimeout, Record: opts.RecordStats,
			BreakAfter: opts.BreakAfter, OnBreak: f.breakerOpened,
		}),
		Clock: opts.Clock, Schema: opts.Schema, Keep: opts.Keep, HeadTTL: opts.HeadTTL, OnError: f.onError,
	})
	f.leases.finishes.Run = f.storeResults
	f.life, f.end = context.WithCancel(context.Background())
	return f
}

// Start begins the work in the background. If the store carries messages, it blocks
// until it has subscribed, for at most StoreTimeout. The caller must keep local alive.
func (f *Fleet) Start(local *Local) {
	f.local = weak.Make(local)
	f.spawn(f.retryUntilClosed)
	f.subscribe()
}

// Close gives up the leases, and makes a last try at the backlog. It blocks for at
// most StoreTimeout, and returns why something is still owed. Call it once.
func (f *Fleet) Close() error {
	defer f.space.Close()
	f.end()
	f.hearing.Store(false)
	ctx, cancel := context.WithTimeout(context.Background(), f.opts.StoreTimeout)
	defer cancel()
	f.goroutines.wait(ctx)
	for _, l := range f.leases.all() {
		l.GiveUp()
	}
	return f.retry(link.PastBreaker(ctx), f.backlog.since(0))
}

// Now reads the cache's clock.
func (f *Fleet) Now() keyspace.Time { return f.space.Now() }

// Hearing reports whether other processes' messages are known to arrive.
func (f *Fleet) Hearing() bool { return f.hearing.Load() }

// Stats describes the use of the store.
func (f *Fleet) Stats() store.Stats {
	stats := f.space.Stats()
	stats.OwedWrites, stats.OwedMessages = f.backlog.size()
	stats.Broadcasts = f.broadcaster != nil
	stats.Subscribed = f.Hearing()
	return stats
}

// Report tells OnError of a failure that may come with every read, as
// [keyspace.Space.Report] does. It ignores nil, and calls that were skipped.
func (f *Fleet) Report(ctx context.Context, doing string, err error) {
	if err == nil || errors.Is(err, link.ErrSkipped) || f.life.Err() != nil {
		return
	}
	kind := doing
	for _, class := range []error{link.ErrTimeout, store.ErrFull, store.ErrTooLarge, keyspace.ErrCodec} {
		if errors.Is(err, class) {
			kind += class.Error()
		}
	}
	f.space.Report(ctx, kind, fmt.Errorf("tiered: %s: %w", doing, err))
}

func (f *Fleet) breakerOpened(err error) {
	notify(f.backlog.changed) // so that the server is probed
	f.spawn(func() { f.Report(f.life, "reads skip a server of the store until it recovers", err) })
}

func (f *Fleet) onError(err error) {
	if local := f.local.Value(); local != nil {
		local.OnError(err)
	} else {
		guard.Log(err)
	}
}

// drop removes the local copies that a store key names, and revokes their loads.
func (f *Fleet) drop(name string) {
	everything := name == f.ns.Head()
	if f.ns.IsEntry(name) {
		f.unstored.forget(name)
	} else {
		f.space.ForgetHeads() // first, or a copy that has gone could be fetched again
	}
	if everything {
		f.space.ForgetArchive()
	}
	f.drops.Lock()
	f.drops.count++
	f.drops.Unlock()
	// Drop alone would stop these loads from storing, but new callers would wait for them.
	for _, j := range f.jobs.at(name) {
		j.revoke()
	}
	if local := f.local.Value(); local != nil {
		local.Drop(name)
	}
	if everything {
		f.jobs.wakeAll()
	} else {
		f.jobs.wake(name)
	}
}

// notify signals on a channel with room for one signal, without blocking.
func notify(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
