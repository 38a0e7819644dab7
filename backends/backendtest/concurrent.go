package backendtest

import (
	"context"
	"crypto/rand"
	"runtime"
	"runtime/pprof"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// checkConcurrentReaders calls Get from several goroutines during every other
// method, and during and after Close.
func checkConcurrentReaders(build factory) {
	w := workload{capacity: 20, keys: 32, maxWeight: 3}
	for seed := range uint64(10) {
		with(build, w.capacity, func(m *model) {
			// oldest is the least value that a Get of each key may return from now on.
			oldest := map[Key]*atomic.Int64{}
			for n := range w.keys {
				oldest[keyOf(n)] = new(atomic.Int64)
			}
			m.changed = func(key Key) {
				value := m.sets + 1
				if e := m.held[key]; e != nil {
					value = e.Value()
				}
				oldest[key].Store(int64(value))
			}
			err := whileReading(func() {
				for key, bound := range oldest {
					least := bound.Load()
					switch e := m.backend.Get(key); {
					case e == nil:
					case e.Key() != key:
						fail("a concurrent Get(%v) returned %s", key, describe(e))
					case int64(e.Value()) < least:
						fail("a concurrent Get returned %s, which had already gone", describe(e))
					}
				}
			}, func() {
				w.play(m, seed, 300)
				m.close()
			})
			if err != nil {
				fail("%v", err)
			}
		})
	}
}

// whileReading repeats read on several goroutines, from before write starts until
// after it ends. It returns the first reader's breach or panic.
func whileReading(read, write func()) (err error) {
	const readers, passesAfter = 4, 10
	var (
		started, finished sync.WaitGroup
		written           atomic.Bool
		first             sync.Once
	)
	started.Add(readers)
	for range readers {
		finished.Go(func() {
			started.Done()
			for after := 0; after < passesAfter; runtime.Gosched() {
				if written.Load() {
					after++
				}
				if broke := try(read); broke != nil {
					first.Do(func() { err = broke })
					return
				}
			}
		})
	}
	defer finished.Wait()
	defer written.Store(true)
	started.Wait()
	write()
	return
}

// exitGrace is how long a goroutine may take to end after Close has returned.
const exitGrace = 2 * time.Second

// checkCloseStopsGoroutines finds the backend's goroutines by a profiler label,
// which they inherit. Counting goroutines would blame it for parallel tests.
func checkCloseStopsGoroutines(build factory) {
	label := rand.Text()
	pprof.Do(context.Background(), pprof.Labels("backendtest", label), func(context.Context) {
		w := workload{capacity: 10, keys: 30, maxWeight: 2}
		with(build, w.capacity, func(m *model) { w.play(m, 0, 300) })
	})
	deadline := time.Now().Add(exitGrace)
	for stack := labelled(label); stack != ""; stack = labelled(label) {
		if time.Now().After(deadline) {
			fail("a goroutine is still running after Close:\n%s", stack)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// labelled returns the stack of a goroutine that has the label, or "".
func labelled(label string) string {
	var profile strings.Builder
	if err := pprof.Lookup("goroutine").WriteTo(&profile, 1); err != nil {
		fail("listing goroutines: %v", err)
	}
	for stack := range strings.SplitSeq(profile.String(), "\n\n") {
		if strings.Contains(stack, label) {
			return stack
		}
	}
	return ""
}
