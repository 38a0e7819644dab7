package engine

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
)

func (k *Lookup) result(t *testing.T) (int, error) {
	t.Helper()
	if !k.load.ctx.Ended() {
		t.Fatal("the load's waiters have not been woken")
	}
	answer, err := k.Await(context.Background())
	return entry.ValueOf[int, int](answer.Value), err
}

func TestKeyHasOneJoinableLoad(t *testing.T) {
	table := newTestTable(t, Options{Capacity: 10})
	first, second := table.ask(1), table.ask(1)
	equal(t, "the second caller's load", second.load, first.load)
	table.Invalidate(keyFor(1))
	third := table.ask(1)
	equal(t, "joinable loads", table.Totals().Joinable, 1)

	third.load.Settle(entryFor(1, 3), nil)
	first.load.Settle(entryFor(1, 2), nil)
	got, _ := second.result(t)
	equal(t, "what the revoked load answers", got, 2)
	equal(t, "what is stored", table.valueOf(1), 3)
}

func TestOnlyTheFirstEndingCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := newTestTable(t, Options{Capacity: 10, RecordStats: true})
		k := table.ask(1)
		time.Sleep(time.Minute)
		synctest.Wait()
		k.load.Settle(entryFor(1, 2), nil)
		if _, err := k.result(t); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("error = %v, want the timeout", err)
		}
		equal(t, "what is stored", table.valueOf(1), 0)
		equal(t, "counts", table.Totals().Loads, LoadCounts{Ended: 1, Failed: 1, Time: int64(time.Minute)})
	})
}

func TestBatchIsDecidedBeforeAnyHookAndWokenAfterItsOwn(t *testing.T) {
	var table *Table
	var first *Lookup
	hooks := 0
	table = newTestTable(t, Options{Capacity: 10, Funcs: onRemove(func(int) {
		if !table.Closed() {
			hooks++
			equal(t, "the batch's other value, in the hook", table.valueOf(2), 20)
			equal(t, "woken before the hook returned", first.load.ctx.Ended(), false)
		}
	})})
	table.Set(entryFor(1, 1), Store)
	first = new(Lookup)
	first.Begin(table.Bare(), hashOf(1), nil)
	first.Join(t.Context(), NewContext(1, hashOf(1)), Reload, func(*Load) {}, nil)
	Settle([]Outcome{{Load: first.load, Value: entryFor(1, 10)}, {Load: table.ask(2).load, Value: entryFor(2, 20)}})
	got, _ := first.result(t)
	equal(t, "value", got, 10)
	equal(t, "hooks", hooks, 1)
}

// Otherwise finding or ending one load of a key would take as long as the key has revoked loads.
func TestRevokedLoadsAreInNoChain(t *testing.T) {
	for name, revoke := range map[string]func(*Table){
		"Invalidate":    func(table *Table) { table.Invalidate(keyFor(1)) },
		"InvalidateAll": (*Table).InvalidateAll,
	} {
		table := newTestTable(t, Options{Capacity: 10})
		for range 1000 {
			table.ask(1)
			revoke(table)
		}
		table.ask(1)
		chained := 0
		for _, l := range table.shardFor(hashOf(1)).flights.chains {
			for ; l != nil; l = l.sibling {
				chained++
			}
		}
		equal(t, "loads in chains after "+name, chained, 1)
		equal(t, "loads in flight", len(table.LoadsOf(keyFor(1))), 1001)
	}
}

func TestLoadsAndLinesMoveWithTheirKeys(t *testing.T) {
	table := newTestTable(t, Options{Capacity: 1 << 20})
	loading := table.ask(-1)
	tries := 0
	table.Compute(keyFor(-2), nil, func(*entry.Header) (*entry.Header, Op) {
		tries++
		if tries > freeTries { // it is in line, and the Set counts as coming after it
			table.fill(0, 5000, 1)
		}
		table.Set(entryFor(-2, tries), Store)
		return entryFor(-2, 100), Store
	})
	equal(t, "tries", tries, freeTries+1)
	equal(t, "value", table.valueOf(-2), freeTries+1)
	equal(t, "the load that a later caller joins", table.ask(-1).load, loading.load)
	for s := range table.shards {
		equal(t, "lines left", len(s.lines), 0)
	}
}
