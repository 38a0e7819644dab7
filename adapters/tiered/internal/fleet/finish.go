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
	// Record is a value, a not-found, or empty to leave nothing. Finish fills in the
	// generation and sequence.
	Record keyspace.Record

	Failed   bool // the load failed: in place of Record, any old value goes back
	Announce bool // other processes must drop their copies
}

// A Fate is what became of a Result in the store.
type Fate uint8

// The fates.
const (
	Unknown   Fate = iota // the store could not be reached, or was not asked
	Accepted              // as far as this process has heard, nothing invalidated the key during the load
	Overtaken             // something did, or the lease was lost
)

type finish struct {
	lease *Lease
	Result
}

// Finish swaps the lease for a result. It does not block. Results that are ready
// together share their round trips.
//
// It returns a function that waits for the fate, which the caller must call once. A
// caller of the cache that is short of time can cut that wait, and the write goes on.
func (l *Lease) Finish(r Result) (await func() Fate) {
	f := l.fleet
	f.crew.add(1)
	if !l.letGo() { // the miss has ended
		f.crew.add(-1)
		return func() Fate { return Unknown }
	}
	r.Record.Generation, r.Record.Sequence = l.head.Generation, l.head.Sequence
	if r.Failed || r.Record.Kind == keyspace.Empty && l.foreign && !r.Announce {
		r.Record = l.slot.Record
	}
	cut, done := stallOn(context.Background(), []*job{l.job}, time.Now(), true)
	trip, place := f.leases.finishes.Join(l.job.ctx, f.space.ServerOf(l.job.name), finish{l, r})
	fate := func() Fate {
		defer f.crew.add(-1)
		fates, _ := trip.Wait(context.Background())
		return fates[place]
	}
	return func() Fate {
		defer done()
		select {
		case <-trip.Back():
			return fate()
		case <-cut.Done():
		}
		f.spawn(func() {
			if fate() == Overtaken {
				f.drop(l.job.name)
			}
		})
		return Unknown
	}
}

// store makes the writes of some finishes, and tells the jobs that wait for them.
//
// InvalidateAll and InvalidateTag leave leases alone. Readers notice a value that
// they overtook, so it does no harm in the store, but it must not be kept locally.
// A process that hears messages learns of that from them. Any other has to read the
// head first, as does one that is about to fall back on an old value.
func (f *Fleet) store(ctx context.Context, _ *link.Server, finishes []finish) []Fate {
	fates, writes := make([]Fate, len(finishes)), make([]store.Write, len(finishes))
	tags := keyspace.TagLives{}
	var keep time.Duration
	for _, fin := range finishes {
		remaining := f.Remaining(&fin.Record)
		tags.Add(fin.Record.Tags, remaining)
		keep = max(keep, remaining)
	}
	if f.space.Outlast(keep) {
		f.spawn(func() { f.space.ReadForWrite(context.WithoutCancel(ctx), f.ns, nil) }) // which renews the head
	}

	var marks *keyspace.Marks
	if !f.Hearing() || slices.ContainsFunc(finishes, func(fin finish) bool { return fin.Failed && fin.Record.Kind == keyspace.Value }) {
		var err error
		if marks, err = f.space.Mark(ctx, f.ns, tags); err != nil {
			for _, fin := range finishes {
				fin.lease.release()
			}
			f.Report(ctx, "a loaded value was not stored", err)
			return fates
		}
	} else if len(tags) > 0 {
		f.spawn(func() { _, _ = f.space.Mark(context.WithoutCancel(ctx), f.ns, tags) }) // a missing mark costs a miss at worst
	}
	for i := range finishes {
		fin := &finishes[i]
		if marks != nil && !marks.Allow(&fin.Record) {
			fin.Record, fates[i] = keyspace.Record{}, Overtaken
		}
		writes[i] = fin.lease.swap(fin.Record)
	}

	applied, errs := f.space.Set(ctx, writes...)
	var wanted []string
	for i, fin := range finishes {
		j := fin.lease.job
		if errs.At(i) != nil {
			fin.lease.release()
		} else if fates[i] = max(fates[i], Accepted); !applied[i] {
			fates[i] = Overtaken
		}
		if fates[i] == Accepted && !fin.Failed {
			f.unstored.forget(j.name)
		}
		if f.jobs.wake(j.name); fin.Announce {
			f.oweMessage(j.name)
		} else if j.wanted.Load() {
			wanted = append(wanted, j.name)
		}
	}
	f.hint(ctx, wanted)
	f.Report(ctx, "a loaded value was not stored", errs.First())
	return fates
}
