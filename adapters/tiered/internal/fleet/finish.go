package fleet

import (
	"context"
	"slices"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/link"
)

// A Result is what a load puts in its lease's place.
type Result struct {
	// Record is a value, a not-found, or empty to leave nothing of this version's.
	// Finish fills in the generation and sequence.
	Record keyspace.Record

	Failed   bool // the load failed: in place of Record, any old entry goes back
	Announce bool // other processes must drop their copies
}

// An Outcome is what became of a Result in the store.
type Outcome uint8

// The outcomes.
const (
	Unknown   Outcome = iota // the store could not be reached, had no room, or was not asked
	Accepted                 // as far as this process has heard, nothing invalidated the key during the load
	Overtaken                // something did, or the lease was lost
)

// A finish is one call of Finish, on its way to the store.
type finish struct {
	lease *Lease
	Result
}

// Finish swaps the lease for a result. It does not block. Results that are ready
// together share their round trips.
//
// It returns a function that waits for the outcome, which the caller must call once. A
// caller of the cache that is short of time can cut that wait short, and the write goes on.
func (l *Lease) Finish(r Result) (await func() Outcome) {
	f := l.fleet
	f.goroutines.add(1) // Close waits for the write
	if !l.stopRenewing() {
		f.goroutines.add(-1)
		return func() Outcome { return Unknown }
	}
	r.Record.Generation = l.head.Generation
	r.Record.Sequence = l.head.Sequence
	sparesForeign := l.foreign && r.Record.Kind == keyspace.Empty && !r.Announce
	if r.Failed || sparesForeign {
		r.Record = l.slot.Record
	}
	cut, endWait := beginWait(context.Background(), []*job{l.job}, storeWait{began: time.Now(), loaded: true})
	trip, index := f.leases.finishes.Join(l.job.ctx, f.space.ServerOf(l.job.name), finish{l, r})
	outcome := func() Outcome {
		defer f.goroutines.add(-1)
		outcomes, _ := trip.Wait(context.Background())
		return outcomes[index]
	}
	return func() Outcome {
		defer endWait()
		select {
		case <-trip.Back():
			return outcome()
		case <-cut.Done():
		}
		f.spawn(func() {
			if outcome() == Overtaken {
				f.drop(l.job.name)
			}
		})
		return Unknown
	}
}

// storeResults makes the writes of some finishes, and tells the jobs that wait for them.
func (f *Fleet) storeResults(ctx context.Context, _ *link.Server, finishes []finish) []Outcome {
	outcomes := make([]Outcome, len(finishes))
	marks, err := f.prepareMarks(ctx, finishes)
	if err != nil {
		for _, fin := range finishes {
			fin.lease.oweRelease()
		}
		f.Report(ctx, "a loaded value was not stored", err)
		return outcomes
	}
	writes := make([]store.Write, len(finishes))
	for i, fin := range finishes {
		if marks != nil && !marks.Allow(&fin.Record) {
			fin.Record = keyspace.Record{}
			outcomes[i] = Overtaken
		}
		writes[i] = fin.lease.swap(fin.Record)
	}

	applied, errs := f.space.Set(ctx, writes...)
	var awaited []string
	for i, fin := range finishes {
		j := fin.lease.job
		switch {
		case errs.At(i) != nil:
			fin.lease.oweRelease()
		case !applied[i] || outcomes[i] == Overtaken:
			outcomes[i] = Overtaken
		default:
			outcomes[i] = Accepted
			if !fin.Failed {
				f.unstored.forget(j.name)
			}
		}
		f.jobs.wake(j.name)
		if fin.Announce {
			f.oweMessage(j.name)
		} else if j.awaited.Load() {
			awaited = append(awaited, j.name)
		}
	}
	f.sendDone(ctx, awaited)
	f.Report(ctx, "a loaded value was not stored", errs.First())
	return outcomes
}

// prepareMarks sees to it that the head, and the marks of their tags, outlast some results.
// It returns those if the results must be checked against them, and otherwise nil at once.
//
// InvalidateAll and InvalidateTag leave leases alone. Readers notice a value that
// they overtook, so it does no harm in the store, but it must not be kept locally.
// A process that is hearing learns of that from a message. Any other has to check,
// as does one that is about to fall back on an old value.
func (f *Fleet) prepareMarks(ctx context.Context, finishes []finish) (*keyspace.Marks, error) {
	lives := keyspace.TagLives{}
	var longest time.Duration
	for _, fin := range finishes {
		remaining := f.Remaining(&fin.Record)
		lives.Add(fin.Record.Tags, remaining)
		longest = max(longest, remaining)
	}
	if f.space.Outlast(longest) {
		f.spawn(func() { f.space.ReadForWrite(context.WithoutCancel(ctx), f.ns, nil) }) // which renews the head
	}
	fallsBack := func(fin finish) bool { return fin.Failed && fin.Record.Kind == keyspace.Value }
	if !f.Hearing() || slices.ContainsFunc(finishes, fallsBack) {
		return f.space.EnsureMarks(ctx, f.ns, lives)
	}
	if len(lives) > 0 {
		f.spawn(func() { _, _ = f.space.EnsureMarks(context.WithoutCancel(ctx), f.ns, lives) }) // a missing mark costs a miss at worst
	}
	return nil, nil
}
