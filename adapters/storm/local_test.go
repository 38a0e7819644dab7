package storm_test

import (
	"math"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/lru"
)

func TestExpiredEntryIsNeverReturned(t *testing.T) {
	onEachBackend(t, options{}, func(_ *testing.T, r *rig) {
		r.put("k", 7, time.Second/2)
		r.get("k").is(turn)
		time.Sleep(time.Second/2 - 1)
		r.get("k").is(7)
		time.Sleep(time.Nanosecond)
		w := r.get("k").is(blocked)
		r.put("k", 8, 0)
		w.is(turn)

		r.put("k", 9, time.Hour)
		r.put("k", 10, -time.Hour) // it still replaces
		r.get("k").is(turn)

		r.Put("far", entry{Value: 11, ExpiresAt: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)})
		r.get("far").is(11)
	})
}

func TestPutWithNoExpiryIsReported(t *testing.T) {
	with(t, options{}, func(t *testing.T, r *rig) {
		r.Put("k", entry{Value: 7})
		r.get("k").is(turn)
		if errs := r.errors(); len(errs) != 1 || !strings.Contains(errs[0].Error(), "ExpiresAt") {
			t.Errorf("OnError heard %v, want one error that names ExpiresAt", errs)
		}
	})
}

func TestDefaultIsLRUWithAThousandEntries(t *testing.T) {
	with(t, options{}, func(t *testing.T, r *rig) {
		for i := range 1000 {
			r.put(strconv.Itoa(i), i, time.Hour)
		}
		r.get("0").is(0)
		r.put("new", 1, time.Hour)
		equal(t, "Len", r.Len(), 1000)
		r.get("0").is(0)
		r.get("1").is(turn)
		r.get("2").is(2)
	})
}

func TestCapacityHoldsOnEveryBackend(t *testing.T) {
	onEachBackend(t, options{Capacity: 10}, func(t *testing.T, r *rig) {
		for i := range 100 {
			r.put(strconv.Itoa(i), i, time.Hour)
		}
		equal(t, "Len", r.Len(), 10)
	})
}

func TestNegativeCapacityStoresNothing(t *testing.T) {
	onEachBackend(t, options{Capacity: -1}, func(t *testing.T, r *rig) {
		r.get("k").is(turn)
		a, b := r.get("k"), r.get("k")
		r.put("k", 7, time.Hour)
		equal(t, "Len", r.Len(), 0)
		a.is(turn)
		b.is(blocked)
	})
}

type refusing struct {
	backends.Backend[string, record]
	refuse func(*backends.Entry[string, record])
}

func (b refusing) Set(e *backends.Entry[string, record]) *backends.Entry[string, record] {
	b.refuse(e)
	return nil
}

func TestWaitersGetAnEntryThatTheBackendRefuses(t *testing.T) {
	backend := func(opts backends.Options[string, record]) (backends.Backend[string, record], error) {
		empty, err := lru.New(opts)
		return refusing{empty, opts.OnEvict}, err
	}
	with(t, options{Backend: backend}, func(_ *testing.T, r *rig) {
		r.get("k").is(turn)
		w := r.get("k")
		r.put("k", 7, time.Hour)
		w.is(7)
		r.get("k").is(turn)
	})
}

func TestEachGetPrunesTheExpired(t *testing.T) {
	now := late{clock.NewMock()}
	onEachBackend(t, options{Clock: now}, func(t *testing.T, r *rig) {
		r.put("oldest", 1, time.Minute)
		r.put("hit", 2, time.Hour)
		r.put("middle", 3, time.Minute)
		r.put("newest", 4, 2*time.Minute)
		now.Add(time.Minute)
		equal(t, "Len before a Get", r.Len(), 4)
		r.get("hit").is(2)
		equal(t, "Len after a hit", r.Len(), 2)
		now.Add(time.Minute)
		r.get("miss").is(turn)
		equal(t, "Len after a miss", r.Len(), 1)
	})
}

func TestEntriesCarryTimesAndUsage(t *testing.T) {
	onEachBackend(t, options{}, func(t *testing.T, r *rig) {
		want := entry{Value: 7, CreatedAt: time.Now().Add(-time.Hour), ExpiresAt: time.Now().Add(time.Hour), MessagesUsed: 2, BytesUsed: 10}
		r.Put("k", want)
		equal(t, "the entry", r.get("k").is(7).entry, want)

		var users sync.WaitGroup
		for range 100 {
			users.Go(func() { r.UpdateUsage("k", 3) })
		}
		users.Wait()
		want.MessagesUsed, want.BytesUsed = 102, 310
		equal(t, "the entry", r.get("k").is(7).entry, want)

		r.put("k", 8, time.Hour)
		equal(t, "a new entry", r.get("k").is(8).entry, entry{Value: 8, CreatedAt: time.Now(), ExpiresAt: want.ExpiresAt})

		r.UpdateUsage("missing", 1)
		equal(t, "Len", r.Len(), 1)
		equal(t, "InFlight", r.Stats().InFlight, 0)
	})
}

func TestUsageOverflowDeletesTheEntry(t *testing.T) {
	onEachBackend(t, options{}, func(_ *testing.T, r *rig) {
		later := time.Now().Add(time.Hour)
		r.Put("messages", entry{Value: 7, ExpiresAt: later, MessagesUsed: math.MaxUint64 - 1})
		r.Put("bytes", entry{Value: 7, ExpiresAt: later, BytesUsed: math.MaxUint64 - 5})
		for _, key := range []string{"messages", "bytes"} {
			r.UpdateUsage(key, 5)
			r.get(key).is(7)
			r.UpdateUsage(key, 1)
			r.get(key).is(turn)
		}
	})
}

func TestUsageUpdateLeavesTheKeyInFlight(t *testing.T) {
	with(t, options{}, func(_ *testing.T, r *rig) {
		r.put("k", 7, time.Second)
		r.get("k").is(turn)
		r.UpdateUsage("k", 1)
		r.get("k").is(7)
	})
}
