// Package storetest checks that a store keeps the contract of package store.
package storetest

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
)

// patience bounds every wait for the store.
const patience = 20 * time.Second

// Run checks s in subtests of t, and its messages too if it is a
// [store.Broadcaster]. It takes a few seconds of real time. It writes about 2 MB
// under random keys that begin with "storetest:", which s must not evict meanwhile.
// Nearly all of them expire in a minute; three last for 40 days or longer.
func Run(t *testing.T, s store.Store) {
	run := func(name string, check func(subject)) {
		t.Run(name, func(t *testing.T) { check(subject{t, s, "storetest:" + rand.Text() + ":"}) })
	}
	run("KeysAndValues", keysAndValues)
	run("Conditions", conditions)
	run("Batches", batches)
	run("OwnsItsBytes", ownsItsBytes)
	run("OneWinner", oneWinner)
	run("SamePrefix", samePrefix)
	run("TTL", ttl)
	if _, ok := s.(store.Broadcaster); ok {
		run("Messages", messages)
	}
}

// subject is the store under test, with a key prefix for one check.
type subject struct {
	*testing.T
	store  store.Store
	prefix string
}

func (s subject) write(key, value string) store.Write {
	return store.Write{Key: s.prefix + key, Value: []byte(value), TTL: time.Minute}
}

// set and get may be called from any goroutine, so they do not stop the test.
func (s subject) set(writes ...store.Write) []bool {
	s.Helper()
	ctx, cancel := context.WithTimeout(s.Context(), patience)
	defer cancel()
	applied, err := s.store.Set(ctx, writes)
	if err != nil || len(applied) != len(writes) {
		s.Errorf("Set of %d writes: %d results, error %v", len(writes), len(applied), err)
		return make([]bool, len(writes))
	}
	return applied
}

func (s subject) get(keys ...string) [][]byte {
	s.Helper()
	ctx, cancel := context.WithTimeout(s.Context(), patience)
	defer cancel()
	values, err := s.store.Get(ctx, keys)
	if err != nil || len(values) != len(keys) {
		s.Errorf("Get of %d keys: %d values, error %v", len(keys), len(values), err)
		return make([][]byte, len(keys))
	}
	return values
}

func (s subject) want(key string, want []byte) {
	s.Helper()
	if got := s.get(key)[0]; !bytes.Equal(got, want) || (got == nil) != (want == nil) {
		s.Errorf("%s holds %.40q (nil: %t), want %.40q", key, got, got == nil, want)
	}
}

func keysAndValues(s subject) {
	var printable, every []byte
	for c := range 256 {
		every = append(every, byte(c))
		if c > ' ' && c < 0x7f {
			printable = append(printable, byte(c))
		}
	}
	longest := strings.Repeat("k", 249-len(s.prefix))
	writes := []store.Write{
		s.write("a", "lower"), s.write("A", "upper"),
		s.write(longest+"1", "one"), s.write(longest+"2", "two"),
		s.write(string(printable), string(every)),
		s.write("protocol", "\r\nEND\r\n"),
		s.write("large", strings.Repeat("v", 1_010_000)),
	}
	s.want(writes[0].Key, nil)
	s.set(writes...)
	for _, w := range writes {
		s.want(w.Key, w.Value)
	}
}

func conditions(s subject) {
	const next = "\x00\xff2 next"
	for i, c := range []struct {
		held, prefix string // held is empty for an absent key
		when         store.Condition
		applied      bool
	}{
		{"", "", store.Always, true},
		{"old", "", store.Always, true},
		{"", "", store.IfAbsent, true},
		{"old", "", store.IfAbsent, false},
		{next, "", store.IfAbsent, true},
		{"", "", store.IfPrefix, false},
		{"", "o", store.IfPrefix, false},
		{"old", "", store.IfPrefix, true},
		{"old", "ol", store.IfPrefix, true},
		{"old", "old", store.IfPrefix, true},
		{"old", "older", store.IfPrefix, false},
		{"old", "ld", store.IfPrefix, false},
		{"old", ".*", store.IfPrefix, false},
		{"\x00\xff1 old", "\x00\xff1", store.IfPrefix, true},
		{"\x00\xff1 old", "\x00\xff0", store.IfPrefix, false},
		{next, "\x00\xff1", store.IfPrefix, true},
	} {
		w := s.write(fmt.Sprint(i), next)
		var want []byte
		if c.held != "" {
			s.set(s.write(fmt.Sprint(i), c.held))
			want = []byte(c.held)
		}
		w.If = c.when
		if c.prefix != "" {
			w.Prefix = []byte(c.prefix)
		}
		if c.applied {
			want = w.Value
		}
		if got := s.set(w)[0]; got != c.applied {
			s.Errorf("condition %d with prefix %q on %q: applied is %t, want %t", c.when, c.prefix, c.held, got, c.applied)
		}
		s.want(w.Key, want)
	}
}

func batches(s subject) {
	var keys []string
	var writes []store.Write
	for i := range 600 {
		w := s.write(fmt.Sprint(i), fmt.Sprint("value ", i))
		w.If = []store.Condition{store.Always, store.IfAbsent, store.IfPrefix}[i%3]
		keys, writes = append(keys, w.Key), append(writes, w)
	}
	applied, values := s.set(writes...), s.get(append(keys, keys[0])...)
	for i, w := range writes {
		if want := w.If != store.IfPrefix; applied[i] != want || bytes.Equal(values[i], w.Value) != want {
			s.Fatalf("write %d: applied is %t and the key holds %q, want applied %t", i, applied[i], values[i], want)
		}
	}
	if again := values[len(keys)]; !bytes.Equal(again, values[0]) {
		s.Errorf("a key read twice in one batch gave %q and %q", values[0], again)
	}
}

func ownsItsBytes(s subject) {
	w := s.write("k", "value")
	s.set(w)
	clear(w.Value)
	clear(s.get(w.Key)[0])
	s.want(w.Key, []byte("value"))
}

// race sends eight writes at once and returns how many were applied.
func (s subject) race(write func(racer int) store.Write) int64 {
	var applied atomic.Int64
	var racers sync.WaitGroup
	for racer := range 8 {
		racers.Go(func() {
			if s.set(write(racer))[0] {
				applied.Add(1)
			}
		})
	}
	racers.Wait()
	return applied.Load()
}

func oneWinner(s subject) {
	for round := range 40 {
		key := fmt.Sprint(round / 4)
		held := s.get(s.prefix + key)[0]
		if winners := s.race(func(racer int) store.Write {
			w := s.write(key, fmt.Sprint(round, " ", racer, "."))
			w.If = store.IfAbsent
			if held != nil {
				w.If, w.Prefix = store.IfPrefix, held
			}
			return w
		}); winners != 1 {
			s.Fatalf("%d racing writes were applied over %q, want 1", winners, held)
		}
	}
}

// samePrefix is a lease being renewed: the value changes, but still meets the condition.
func samePrefix(s subject) {
	s.set(s.write("k", "owner"))
	for round := range 10 {
		if applied := s.race(func(racer int) store.Write {
			w := s.write("k", fmt.Sprint("owner ", round, racer))
			w.If, w.Prefix = store.IfPrefix, []byte("owner")
			return w
		}); applied != 8 {
			s.Fatalf("%d of 8 writes were applied, though all met their condition", applied)
		}
	}
}

func ttl(s subject) {
	const short, day = 1500 * time.Millisecond, 24 * time.Hour
	var keys []string
	var writes []store.Write
	for i, ttl := range []time.Duration{short, time.Nanosecond, time.Minute, 40 * day, 50 * 365 * day, math.MaxInt64} {
		w := s.write(fmt.Sprint(i), "value")
		w.TTL = time.Second
		s.set(w) // the next write must replace this TTL
		w.TTL = ttl
		keys, writes = append(keys, w.Key), append(writes, w)
	}
	begun := time.Now()
	s.set(writes...)
	for gone := false; !gone; time.Sleep(20 * time.Millisecond) {
		values := s.get(keys[:2]...)
		if values[0] == nil && time.Since(begun) < short {
			s.Fatalf("a TTL of %v ended after %v", short, time.Since(begun))
		}
		if time.Since(begun) > patience {
			s.Fatalf("TTLs of %v and 1ns have not both ended after %v", short, patience)
		}
		gone = !slices.ContainsFunc(values, func(v []byte) bool { return v != nil })
	}
	for _, w := range writes[2:] {
		if s.get(w.Key)[0] == nil {
			s.Errorf("a TTL of %v ended after %v", w.TTL, time.Since(begun))
		}
	}
}
