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

// retryUntilClosed works off the backlog. A new item is tried at once. Every RetryEvery,
// the servers that are being skipped are probed and the rest is tried again.
func (f *Fleet) retryUntilClosed() {
	var tried serial // items up to this have been tried since the last round
	var timer *clock.Timer
	var nextRound <-chan time.Time // nil while all is well
	for {
		select {
		case <-f.backlog.changed:
		case <-nextRound:
			tried, nextRound = 0, nil
			f.space.Probe(f.life)
		case <-f.life.Done():
			if timer != nil {
				timer.Stop()
			}
			return
		}
		items := f.backlog.since(tried)
		tried = items.upTo
		f.Report(f.life, "a write is still owed to the store", f.retry(f.life, items))
		if nextRound == nil && (f.space.AnySkipped() || !f.backlog.empty()) {
			timer = f.opts.Clock.Timer(f.opts.RetryEvery)
			nextRound = timer.C
		}
	}
}

// retry tries each item once, and returns the first failure.
func (f *Fleet) retry(ctx context.Context, items owedItems) error {
	var parts sync.WaitGroup // side by side, so that one that hangs leaves the others their time
	var errs [4]error
	parts.Go(func() { errs[0] = f.retryKeys(ctx, items) })
	parts.Go(func() { errs[1] = f.retryTags(ctx, items) })
	parts.Go(func() { errs[2] = f.retryReleases(ctx, items.releases) })
	errs[3] = f.sendDrop(ctx, items.upTo, items.messages)
	parts.Wait()
	return cmp.Or(errs[:]...)
}

func (f *Fleet) retryKeys(ctx context.Context, items owedItems) error {
	names := make([]string, len(items.keys))
	for i, w := range items.keys {
		names[i] = w.name
	}
	errs := f.space.Fence(ctx, f.ns, names...)
	var written []owedWrite
	for i, w := range items.keys {
		if errs.At(i) == nil {
			written = append(written, w)
		}
	}
	return cmp.Or(errs.First(), f.retried(ctx, items.upTo, written))
}

func (f *Fleet) retryTags(ctx context.Context, items owedItems) (failed error) {
	var written []owedWrite
	for _, w := range items.tags {
		logged, err := f.space.InvalidateTag(ctx, f.ns, w.tag, w.logged)
		if err == nil {
			written = append(written, w)
		} else if logged && !w.logged {
			f.backlog.noteLogged(w)
			f.oweMessage(w.name)
		}
		failed = cmp.Or(failed, err)
		if errors.Is(err, link.ErrTimeout) {
			break // the next round finds the breaker open, or begins with another tag
		}
	}
	return cmp.Or(failed, f.retried(ctx, items.upTo, written))
}

// retried takes invalidations that have reached the store off the backlog, and tells the
// other processes. Any message that went before may have made them fetch the old value.
func (f *Fleet) retried(ctx context.Context, upTo serial, written []owedWrite) error {
	names := make([]string, len(written))
	for i, w := range written {
		names[i] = w.name
		if !w.replay {
			f.remember(recentWrite{subject: w.subject})
		}
		f.backlog.removeWrite(upTo, w.name)
	}
	return f.announce(ctx, names...)
}

func (f *Fleet) retryReleases(ctx context.Context, releases []release) error {
	writes := make([]store.Write, len(releases))
	for i, r := range releases {
		writes[i] = r.Write
	}
	_, errs := f.space.Set(ctx, writes...)
	var names []string
	done := map[serial]bool{}
	for i, r := range releases {
		if errs.At(i) == nil {
			names = append(names, r.Key)
			done[r.serial] = true
		}
	}
	now := f.Now()
	f.backlog.removeReleases(func(r release) bool { return done[r.serial] || now >= r.until })
	f.jobs.wake(names...)
	_ = f.publish(ctx, verbDone, names) // those who wait ask again in any case
	return errs.First()
}
