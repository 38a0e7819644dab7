package turns

import (
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/internal/waits"
)

// A job is a ticket's work, which the test steers.
type job struct {
	Ticket
	wanted bool
}

func (*job) Ended() bool    { return false }
func (j *job) Wanted() bool { return j.wanted }

// A rig is a queue, and a log of what it has told its tickets.
type rig struct {
	*Queue
	t    *testing.T
	mu   sync.Mutex
	told []string // guarded by mu
}

func inBubble(t *testing.T, turns, maxQueued int, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) { test(&rig{Queue: New(turns, maxQueued), t: t}) })
}

// add enters a ticket with a minute to finish, to replace a value of the given age.
func (r *rig) add(name string, wanted bool, age time.Duration) *job {
	j := &job{wanted: wanted}
	j.Node, j.Clock = waits.New(j), clock.New()
	j.Since, j.Deadline = time.Now().Add(-age), time.Now().Add(time.Minute)
	j.Start = func(granted bool) {
		if !granted {
			name = "not " + name
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.told = append(r.told, name)
	}
	r.Enter(&j.Ticket)
	return j
}

func (r *rig) hasTold(want string) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if got := fmt.Sprint(r.told); got != want {
		r.t.Fatalf("the tickets were told %s, want %s", got, want)
	}
}

func TestWantedGoInOrderAndThenSpareByAge(t *testing.T) {
	inBubble(t, 1, 10, func(r *rig) {
		holder := r.add("holder", true, 0)
		young, old := r.add("young", false, time.Second), r.add("old", false, time.Hour)
		first, second := r.add("first", true, 0), r.add("second", true, time.Hour)
		for _, j := range []*job{holder, first, second, old, young} {
			j.Done()
		}
		r.hasTold("[first second old young]")
	})
}

func TestTicketMovesAsCallersJoinAndLeave(t *testing.T) {
	inBubble(t, 1, 10, func(r *rig) {
		holder, deserted, joined := r.add("holder", true, 0), r.add("deserted", true, 0), r.add("joined", false, 0)
		deserted.wanted, joined.wanted = false, true
		deserted.Node.Changed()
		joined.Node.Changed()
		holder.Done()
		joined.Done()
		r.hasTold("[joined deserted]")
	})
}

func TestOnlySoManyCallersWait(t *testing.T) {
	inBubble(t, 1, 1, func(r *rig) {
		r.add("holder", true, 0)
		r.add("first", true, 0)
		r.add("refresh", false, 0)
		r.add("second", true, 0)
		r.hasTold("[not second]")
	})
}

func TestWorkThatAHolderWaitsForNeedsNoTurn(t *testing.T) {
	inBubble(t, 1, 10, func(r *rig) {
		holder, inner := r.add("holder", true, 0), r.add("inner", true, 0)
		holder.Node.Join(r.t.Context(), inner.Node)
		r.hasTold("[inner]")
		if held := r.Held(); held != 1 {
			r.t.Errorf("%d turns are held, want 1", held)
		}
	})
}

func TestTimedTurnGoesBackByItself(t *testing.T) {
	inBubble(t, 1, 10, func(r *rig) {
		r.add("holder", true, 0).DoneIn(time.Second)
		r.add("next", true, 0)
		time.Sleep(time.Second - 1)
		synctest.Wait()
		r.hasTold("[]")
		time.Sleep(time.Nanosecond)
		synctest.Wait()
		r.hasTold("[next]")
	})
}

func TestSlownessCountsOnceItIsRepeated(t *testing.T) {
	inBubble(t, 1, 10, func(r *rig) {
		var jobs []*job
		for i := range 9 {
			jobs = append(jobs, r.add(fmt.Sprint(i), true, 0))
		}
		time.Sleep(10 * time.Second)
		jobs[0].Done()
		r.hasTold("[1]")
		time.Sleep(10 * time.Second)
		jobs[1].Done()
		r.hasTold("[1 2 not 8 not 7 not 6 not 5]")
	})
}

func TestLoadThatWasCutShortIsNoPrecedent(t *testing.T) {
	var p pace
	p.record(time.Millisecond, p.precedent(), false)
	p.record(time.Minute, p.precedent(), true)
	if got := p.precedent(); got != time.Millisecond {
		t.Errorf("precedent = %v, want 1ms", got)
	}
}
