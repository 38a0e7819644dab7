package evidence

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

const (
	historyKeys    = 4
	historyClients = 4
	callsPerClient = 50

	shardedCapacity = 2048 // four shards on the default backend
)

// An event is a call on one key, or the beginning or end of a load. Every Set and
// every load has an id of its own, which is the value that it produces.
type event struct {
	kind   string
	key    int
	id     int // written, loaded or returned; 0 for none
	failed bool
	saw    int // the id that an atomic write found, or 0
}

// keyState is the ids of a key's stored value and of the load that may be joined.
type keyState struct{ stored, loading int }

// step is the specification. With evicts, a stored value may vanish at any time,
// but it never comes back.
func step(s keyState, e event, evicts bool) (bool, keyState) {
	mayBeAbsent := s.stored == 0 || evicts
	switch e.kind {
	case "set", "invalidate":
		return true, keyState{stored: e.id}
	case "get":
		return s.loading == e.id || s.stored == e.id, s
	case "present":
		if e.id == 0 {
			return mayBeAbsent, keyState{loading: s.loading}
		}
		return s.stored == e.id, s
	case "swap": // an atomic write that did write
		return s.stored == e.saw || e.saw == 0 && evicts, keyState{stored: e.id}
	case "begin":
		return mayBeAbsent && s.loading == 0, keyState{loading: e.id}
	}
	switch {
	case s.loading != e.id: // it was revoked
		return true, s
	case e.failed:
		return true, keyState{}
	}
	return true, keyState{stored: e.id}
}

func specification(evicts bool) porcupine.Model {
	return porcupine.Model{
		Init: func() any { return keyState{} },
		Step: func(s, e, _ any) (bool, any) { return step(s.(keyState), e.(event), evicts) },
	}
}

// A history is what some clients did to one cache, in logical time.
type history struct {
	clock, ids atomic.Int64
	events     [historyKeys]kit.Log[porcupine.Operation]
}

func (h *history) add(e event, from, to int64) {
	h.events[e.key].Add(porcupine.Operation{Input: e, Call: from, Return: to})
}

// A loadRecord travels in a Get's context, so that a load that it starts can report back.
type loadRecord struct {
	id         int
	fail       bool
	yields     int
	began, end int64
}

type recordKey struct{}

type failure int

func (f failure) Error() string { return fmt.Sprint("load ", int(f)) }

func (h *history) load(ctx context.Context, _ int) (int, error) {
	r := ctx.Value(recordKey{}).(*loadRecord)
	r.id, r.began = int(h.ids.Add(1)), h.clock.Add(1)
	for range r.yields {
		runtime.Gosched()
	}
	if r.end = h.clock.Add(1); r.fail {
		return 0, failure(r.id)
	}
	return r.id, nil
}

func (h *history) call(c *cortado.Cache[int, int], rng *rand.Rand) {
	key, from := rng.IntN(historyKeys), h.clock.Add(1)
	switch dice := rng.IntN(100); {
	case dice < 50:
		r := &loadRecord{fail: rng.IntN(3) == 0, yields: rng.IntN(4)}
		id, err := c.Get(context.WithValue(context.Background(), recordKey{}, r), key)
		to := h.clock.Add(1)
		if f := failure(0); errors.As(err, &f) {
			id = int(f)
		} else if id == 0 {
			id = -1 // no state allows a zero value or a foreign error
		}
		h.add(event{kind: "get", key: key, id: id}, from, to)
		if r.id != 0 {
			h.add(event{kind: "begin", key: key, id: r.id}, from, r.began)
			h.add(event{kind: "end", key: key, id: r.id, failed: r.fail}, r.end, to)
		}
	case dice < 60:
		id, _ := c.GetIfPresent(key)
		h.add(event{kind: "present", key: key, id: id}, from, h.clock.Add(1))
	case dice < 74:
		e := h.writeAtomically(c, key, rng)
		h.add(e, from, h.clock.Add(1))
	case dice < 82:
		id := int(h.ids.Add(1))
		c.Set(key, id)
		h.add(event{kind: "set", key: key, id: id}, from, h.clock.Add(1))
	case dice < 97:
		c.Invalidate(key)
		h.add(event{kind: "invalidate", key: key}, from, h.clock.Add(1))
	default:
		c.InvalidateAll()
		to := h.clock.Add(1)
		for key := range historyKeys {
			h.add(event{kind: "invalidate", key: key}, from, to)
		}
	}
}

func (h *history) writeAtomically(c *cortado.Cache[int, int], key int, rng *rand.Rand) event {
	e := event{kind: "swap", key: key, id: int(h.ids.Add(1))}
	switch dice := rng.IntN(6); dice {
	case 0:
		if actual, stored := c.SetIfAbsent(key, e.id); !stored {
			return event{kind: "present", key: key, id: actual}
		}
	case 1:
		e.saw, _ = c.Take(key)
		e.id = 0
	default:
		op, yields := []cortado.Op{cortado.Keep, cortado.Remove, cortado.Store, cortado.Store}[dice-2], rng.IntN(4)
		e.id, _ = c.Compute(key, func(old int, _ bool) (int, cortado.Op) {
			for range yields {
				runtime.Gosched()
			}
			e.saw = old
			return e.id, op
		})
		if op == cortado.Keep {
			e.kind = "present"
		}
	}
	return e
}

func TestLinearizable(t *testing.T) {
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		rounds := *operations / (historyClients * callsPerClient)
		for round := range rounds {
			// With room for every key, the model allows no eviction.
			capacity := []int64{historyKeys, 2, shardedCapacity}[round%3]
			h := new(history)
			opts := cortado.Options[int, int]{Capacity: capacity, Backend: kit.Factory[int, int](b)}
			// Now and then other keys pour in. They fill a cache with shards, or
			// make one with weights change its number of shards.
			crowded := capacity == shardedCapacity && round%30 < 6
			evicts := capacity < historyKeys || crowded && round%2 == 0
			if crowded && !evicts {
				opts.Capacity, opts.Weigh = 10*capacity, func(int, int) int64 { return 2 }
			}
			c, err := cortado.New(h.load, opts)
			kit.Is(t, err, nil)
			var wg sync.WaitGroup
			if crowded {
				crowd(c, 0, shardedCapacity-20)
				wg.Go(func() { crowd(c, shardedCapacity-20, shardedCapacity+200) })
			}
			for client := range historyClients {
				rng := rand.New(rand.NewPCG(*seed, uint64(round*historyClients+client)))
				wg.Go(func() {
					for range callsPerClient {
						h.call(c, rng)
					}
				})
			}
			wg.Wait()
			kit.Is(t, c.Close(), nil)
			for key := range h.events {
				if events := h.events[key].Items(); !porcupine.CheckOperations(specification(evicts), events) {
					t.Fatalf("round %d is not linearizable:\n%s", round, describe(events))
				}
			}
		}
		t.Logf("%d calls", rounds*historyClients*callsPerClient)
	})
}

func crowd(c *cortado.Cache[int, int], from, to int) {
	for i := from; i < to; i++ {
		c.Set(-1-i, 0)
	}
}

func describe(events []porcupine.Operation) string {
	var lines []string
	for _, e := range events {
		lines = append(lines, fmt.Sprintf("%4d-%-4d %+v", e.Call, e.Return, e.Input))
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

func TestSpecificationRefusesKnownFaults(t *testing.T) {
	begin, end := event{kind: "begin", id: 1}, event{kind: "end", id: 1}
	for name, events := range map[string][]event{
		"a revoked load stores":    {begin, {kind: "invalidate"}, end, {kind: "present", id: 1}},
		"a revoked load is joined": {begin, {kind: "set", id: 2}, {kind: "get", id: 1}},
		"a failure is served":      {begin, {kind: "end", id: 1, failed: true}, {kind: "get", id: 1}},
		"an update is lost":        {{kind: "set", id: 1}, {kind: "swap", saw: 1, id: 2}, {kind: "swap", saw: 1, id: 3}},
		"two loads at once":        {begin, {kind: "begin", id: 2}},
		"an evicted value returns": {{kind: "set", id: 1}, {kind: "present"}, {kind: "present", id: 1}},
	} {
		var ops []porcupine.Operation
		for i, e := range events {
			ops = append(ops, porcupine.Operation{Input: e, Call: int64(2 * i), Return: int64(2*i + 1)})
		}
		kit.Equal(t, name+": accepted", porcupine.CheckOperations(specification(true), ops), false)
	}
}
