package paged_test

import (
	"fmt"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/paged"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func of(name string, req paged.Request) paged.Request {
	req.Snapshot = name
	return req
}

func gone(t *testing.T, c *paged.Cache[int], req paged.Request) {
	t.Helper()
	_, err := c.Page(t.Context(), req)
	is(t, err, paged.ErrSnapshotGone)
}

func TestPollerNeverStartsOnAnOldSnapshot(t *testing.T) {
	onEachClock(t, func(t *testing.T, opts paged.Options[int], pass func(time.Duration)) {
		c := open(t, versions(2), opts)
		for i := range 20 {
			reads(t, c, ask(1, 1), 100*(1+i/2))
			pass(20 * time.Second)
			synctest.Wait()
			kit.AtMost(t, "snapshots", c.Stats().Entries, 2)
		}

		opts.MaxAge = time.Second
		c = open(t, versions(2), opts)
		reads(t, c, ask(1, 1), 100)
		pass(time.Second - 1)
		reads(t, c, ask(1, 1), 100)
		pass(1)
		reads(t, c, ask(1, 1), 200)
	})
}

func TestNamedWalkOutlastsANewerSnapshot(t *testing.T) {
	onEachClock(t, func(t *testing.T, opts paged.Options[int], pass func(time.Duration)) {
		c := open(t, versions(4), opts)
		old := reads(t, c, ask(1, 1), 100).Snapshot
		pass(20 * time.Second)
		reads(t, c, of(old, ask(2, 1)), 101)
		pass(20 * time.Second)
		reads(t, c, ask(1, 1), 200)
		reads(t, c, of(old, ask(1, 1)), 100)
		gone(t, c, paged.Request{User: "bob", Query: "q=web", Page: 1, Size: 1, Snapshot: old})
		gone(t, c, paged.Request{User: "an", Query: "nq=web", Page: 1, Size: 1, Snapshot: old})
		gone(t, c, paged.Request{User: "nnq", Query: "=web", Page: 1, Size: 1, Snapshot: old + "a"})
		for range 3 {
			pass(30*time.Second - 1)
			reads(t, c, of(old, ask(3, 1)), 102)
		}
		reads(t, c, of(old, ask(4, 1)), 103)
		pass(5*time.Second - 1)
		reads(t, c, of(old, ask(4, 1)), 103)
		pass(1)
		gone(t, c, of(old, ask(4, 1)))
	})
}

func TestFinishedSnapshotKeepsItsEndWhenANewerComes(t *testing.T) {
	onEachClock(t, func(t *testing.T, opts paged.Options[int], pass func(time.Duration)) {
		c := open(t, versions(2), opts)
		old := reads(t, c, ask(1, 1), 100).Snapshot
		pass(28 * time.Second)
		reads(t, c, ask(2, 1), 101)
		pass(2 * time.Second)
		reads(t, c, ask(1, 1), 200)
		pass(3*time.Second - 1)
		reads(t, c, of(old, ask(2, 1)), 101)
		pass(1)
		gone(t, c, of(old, ask(2, 1)))
	})
}

// Every new walk moves the snapshot that the others are reading.
func TestNoWalkIsLostWhileSnapshotsAreReplaced(t *testing.T) {
	c := open(t, versions(9), paged.Options[int]{MaxAge: 1, IdleTTL: time.Hour, FinishedTTL: time.Hour})
	var crowd sync.WaitGroup
	for range 8 {
		crowd.Go(func() {
			for range 100 {
				first, err := c.Page(t.Context(), ask(1, 1))
				for n := 2; n <= 9 && err == nil; n++ {
					var page pageOfInts
					if page, err = c.Page(t.Context(), of(first.Snapshot, ask(n, 1))); err == nil && page.Items[0] != first.Items[0]+n-1 {
						err = fmt.Errorf("page %d is %v after %v", n, page.Items, first.Items)
					}
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	crowd.Wait()
}

func TestFinishedSnapshotsGoBeforeActiveOnes(t *testing.T) {
	onEachBackend(t, func(t *testing.T, opts paged.Options[int]) {
		opts.MaxItems = 100
		c := open(t, versions(10), opts)
		walk := func(user string, page int, name string) string {
			t.Helper()
			got, err := c.Page(t.Context(), paged.Request{User: user, Page: page, Size: 1, Snapshot: name})
			is(t, err, nil)
			return got.Snapshot
		}
		idle := walk("idle", 1, "")
		for user := range 9 {
			for page := range 10 {
				walk(strconv.Itoa(user), page+1, "")
			}
		}
		names := map[string]string{"idle": idle}
		for user := range 9 {
			name := fmt.Sprint("new ", user)
			names[name] = walk(name, 1, "")
			equal(t, "items held", c.Stats().Weight, 100)
		}
		for user, name := range names {
			walk(user, 2, name)
		}
	})
}
