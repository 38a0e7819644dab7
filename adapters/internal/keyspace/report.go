package keyspace

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/internal/guard"
)

const (
	// reportEvery is the least time between two reports of one kind.
	reportEvery = 10 * time.Second

	// hookPatience is the longest that a report waits for the user's hook.
	hookPatience = time.Second
)

// reports remembers what OnError has heard, by kind.
type reports struct {
	mu    sync.Mutex
	kinds map[string]*reported // guarded by mu, as are its values
}

type reported struct {
	at      Time // when the present period began
	heard   int  // errors reported since then
	held    int  // errors left out since then
	running bool // the hook has not returned
}

// Report is for an error that can come with every read. OnError hears the first of
// each kind at once, and then one every 10 seconds, with a count of those left out.
// There must be few kinds. It waits for the hook, but not for long or past ctx's end.
func (s *Space) Report(ctx context.Context, kind string, err error) { s.report(ctx, kind, 1, err) }

// report is Report that lets the first few errors of each period through.
func (s *Space) report(ctx context.Context, kind string, few int, err error) {
	held, since, due := s.reports.begin(kind, few, s.Now())
	if !due {
		return
	}
	if held > 0 {
		err = fmt.Errorf("%w (and %d more like it in %v)", err, held, since.Round(time.Second))
	}
	guard.Briefly(ctx, hookPatience, func() {
		defer s.reports.end(kind)
		s.opts.OnError(err)
	})
}

// begin reports whether an error is due to be heard, and how many were held since the last.
func (r *reports) begin(kind string, few int, now Time) (held int, since time.Duration, due bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if last := r.kinds[kind]; last != nil {
		held = last.held
		since = now.Since(last.at)
		switch recent := now >= last.at && since < reportEvery; {
		case last.running, recent && last.heard >= few:
			last.held++
			return 0, 0, false
		case recent:
			last.heard, last.running = last.heard+1, true
			return 0, 0, true
		}
	}
	if r.kinds == nil {
		r.kinds = map[string]*reported{}
	}
	r.kinds[kind] = &reported{at: now, heard: 1, running: true}
	return held, since, true
}

func (r *reports) end(kind string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.kinds[kind].running = false
}
