package fleet

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestOneProcessHasTheLeaseForAsLongAsItLoads(t *testing.T) {
	inBubble(t, func(t *testing.T, start func() *process) {
		holder := start()
		held, waiter := holder.ask("k"), start().ask("k")
		time.Sleep(10 * lease)
		says(t, held(), "lease")
		says(t, waiter(), "waiting")
		kit.Equal(t, "the outcome", holder.finish(held(), "v"), Accepted)
		says(t, waiter(), "found:v") // with no time gone by
	})
}

func TestLeasePassesOnHoweverItEnds(t *testing.T) {
	for name, end := range map[string]func(holder *process, l *Lease, endMiss func()){
		"given up":      func(_ *process, l *Lease, _ func()) { l.GiveUp() },
		"failed":        func(_ *process, l *Lease, _ func()) { l.Finish(Result{Failed: true})() },
		"its miss ends": func(_ *process, _ *Lease, endMiss func()) { endMiss() },
		"not renewed": func(holder *process, _ *Lease, _ func()) {
			holder.spy.Intercept(testserver.Down)
			time.Sleep(lease)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, start func() *process) {
				holder := start()
				kit.Is(t, holder.set("k", "v"), nil)
				time.Sleep(time.Minute)
				ctx, endMiss := context.WithCancel(t.Context())
				defer endMiss()
				held, waiter := holder.resolve(holder.miss(ctx, "k")), start().ask("k")
				time.Sleep(100 * time.Millisecond)
				says(t, waiter(), "old:v waiting")
				end(holder, held().Lease, endMiss)
				says(t, waiter(), "lease old:v")
				kit.Equal(t, "the outcome of a late result", holder.finish(held(), "late"), Unknown)
				kit.Equal(t, "the stored value", start().stored("k"), "")
			})
		})
	}
}

func TestWriteTakesAwayTheRightToStore(t *testing.T) {
	inBubble(t, func(t *testing.T, start func() *process) {
		holder, writer := start(), start()
		set, invalidated := holder.ask("set"), holder.ask("invalidated")
		kit.Is(t, errors.Join(writer.set("set", "new"), writer.Invalidate(t.Context(), ns.Key("invalidated"))), nil)
		time.Sleep(2 * keyspace.FenceTTL) // renewals must not bring the leases back
		kit.Equal(t, "the outcome after Set", holder.finish(set(), "old"), Overtaken)
		kit.Equal(t, "the outcome after Invalidate", holder.finish(invalidated(), "old"), Overtaken)
		kit.Equal(t, "the stored values", writer.stored("set")+writer.stored("invalidated"), "")
	})
}

func TestMissWaitsForTwoLeases(t *testing.T) {
	for needsLease, want := range map[bool]string{false: "", true: "lease"} {
		inBubble(t, func(t *testing.T, start func() *process) {
			p := start()
			held := start().ask("k")()
			m := p.miss(t.Context(), "k")
			m.NeedsLease = needsLease
			waiter := p.resolve(m)
			for range 2 {
				says(t, waiter(), "waiting")
				other := held.Lease.slot // a new lease, with no moment in between
				testserver.Plant(t, p.spy, other.Key, other.Swap(other.Record, lease).Value)
				time.Sleep(longestPauseHearing + 10*time.Millisecond)
			}
			says(t, waiter(), want)
		})
	}
}

func TestAskAgainKeepsItsOrderAndDoesNotWaitForItsOwnLease(t *testing.T) {
	inBubble(t, func(t *testing.T, start func() *process) {
		p, other := start(), start()
		var replies []Reply[string]
		for _, key := range []string{"own", "loaded", "taken", "owed"} {
			replies = append(replies, p.ask(key)())
		}
		replies[1].Lease.GiveUp()
		replies[2].Lease.GiveUp()
		synctest.Wait()
		other.finish(other.ask("loaded")(), "v")
		other.ask("taken")
		p.spy.Intercept(func(writes []store.Write, forward func() error) error {
			if len(writes) > 0 && keyspace.Written(writes[0]).LeaseEnd == 0 { // releases and fences
				return store.ErrTooLarge
			}
			return forward()
		})
		p.Owe(ns.Key("owed"))
		for i, r := range AskAgain(p.Fleet, replies) {
			says(t, r, []string{"lease", "found:v", "waiting", "unknown"}[i])
		}
	})
}
