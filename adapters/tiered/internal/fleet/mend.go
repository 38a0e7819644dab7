package fleet

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/link"
)

// mend works off the backlog until Close. A new item is tried at once. Every
// RetryEvery, the servers that are being skipped are probed and the rest is tried again.
func (f *Fleet) mend() {
	var tried uint64
	var timer *clock.Timer
	var retry <-chan time.Time // nil while all is well
	for {
		select {
		case <-f.backlog.changed:
		case <-retry:
			tried, retry = 0, nil
			f.space.Probe(f.life)
		case <-f.life.Done():
			if timer != nil {
				timer.Stop()
			}
			return
		}
		o := f.backlog.since(tried)
		tried = o.mark
		f.Report(f.life, "a write is still owed to the store", f.catchUp(f.life, o))
		if retry == nil && (f.space.Broken() || !f.backlog.empty()) {
			timer = f.opts.Clock.Timer(f.opts.RetryEvery)
			retry = timer.C
		}
	}
}

// catchUp tries each item once, and returns the first failure.
func (f *Fleet) catchUp(ctx context.Context, o owed) error {
	var parts sync.WaitGroup // side by side, so that one that hangs leaves the others their time
	var errs [4]error
	parts.Go(func() { errs[0] = f.payKeys(ctx, o) })
	parts.Go(func() { errs[1] = f.payTags(ctx, o) })
	parts.Go(func() { errs[2] = f.payReleases(ctx, o.releases) })
	errs[3] = f.tell(ctx, o.mark, o.messages)
	parts.Wait()
	return cmp.Or(errs[:]...)
}

func (f *Fleet) payKeys(ctx context.Context, o owed) error {
	names := make([]string, len(o.keys))
	for i, d := range o.keys {
		names[i] = d.name
	}
	errs := f.space.Fence(ctx, f.ns, names...)
	var paid []debt
	for i, d := range o.keys {
		if errs.At(i) == nil {
			paid = append(paid, d)
		}
	}
	return cmp.Or(errs.First(), f.settle(ctx, o.mark, paid))
}

func (f *Fleet) payTags(ctx context.Context, o owed) (failed error) {
	var paid []debt
	for _, d := range o.tags {
		logged, err := f.space.InvalidateTag(ctx, f.ns, d.tag, d.logged)
		if err == nil {
			paid = append(paid, d)
		} else if logged && !d.logged {
			f.backlog.logged(d)
			f.oweMessage(d.name)
		}
		if failed = cmp.Or(failed, err); errors.Is(err, link.ErrTimeout) {
			break // the next round finds the breaker open, or begins with another tag
		}
	}
	return cmp.Or(failed, f.settle(ctx, o.mark, paid))
}

// settle takes invalidations that have reached the store off the backlog, and tells
// the other processes. Any message that went before may have made them fetch the old value.
func (f *Fleet) settle(ctx context.Context, mark uint64, paid []debt) error {
	names := make([]string, len(paid))
	for i, s := range paid {
		names[i] = s.name
		if !s.replay {
			f.remember(recentWrite{subject: s.subject})
		}
		f.backlog.paid(mark, s.name)
	}
	return f.announce(ctx, names...)
}

func (f *Fleet) payReleases(ctx context.Context, releases []release) error {
	writes := make([]store.Write, len(releases))
	for i, r := range releases {
		writes[i] = r.Write
	}
	_, errs := f.space.Set(ctx, writes...)
	var names []string
	done := map[uint64]bool{}
	for i, r := range releases {
		if errs.At(i) == nil {
			names, done[r.at] = append(names, r.Key), true
		}
	}
	now := f.Now()
	f.backlog.released(func(r release) bool { return done[r.at] || now >= r.until })
	f.jobs.wake(names...)
	_ = f.publish(ctx, verbDone, names) // those who wait look again in any case
	return errs.First()
}
