package memoize_test

import (
	"testing"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/memoize"
)

// timerless tells the time of one mock, and sets its timers on another that never moves.
type timerless struct{ *clock.Mock }

func (timerless) AfterFunc(d time.Duration, fn func()) *clock.Timer {
	return clock.NewMock().AfterFunc(d, fn)
}

func TestReclaimDoesNotWaitForTheTimer(t *testing.T) {
	now := timerless{clock.NewMock()}
	c, err := memoize.New(memoize.Options[int, int]{
		Clock:   now,
		TTLFunc: func(key, _ int) time.Duration { return time.Duration(key) * time.Second },
	})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	for _, key := range []int{3, 1, 2} {
		c.Set(key, 0)
		c.Reclaim()
	}
	for want := 2; want >= 0; want-- {
		now.Add(time.Second)
		before := c.Len()
		if c.Reclaim(); before != want+1 || c.Len() != want {
			t.Errorf("Reclaim took Len from %d to %d, want %d to %d", before, c.Len(), want+1, want)
		}
	}
}
