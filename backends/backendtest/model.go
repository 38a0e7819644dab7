package backendtest

import (
	"fmt"
	"maps"
	"math/big"
	"runtime"
	"strconv"
	"strings"
	"sync"

	"github.com/cortado-cache/cortado/backends"
)

// A model drives a backend from one goroutine, and checks each answer against
// what the backend has been given and has said that it evicted.
type model struct {
	backend  backends.Backend[Key, int]
	capacity int64
	held     map[Key]*entry
	sets     int       // each entry's value is its number in the order of setting
	changed  func(Key) // if not nil, called for each key that a finished write has changed
	writer   string    // the goroutine that drives the model
	close    func()    // closes the backend, once

	mu       sync.Mutex // guards the fields below, since OnEvict may be called wrongly
	evicting bool       // Set or Prune is running
	evicted  []*entry
	misuse   string
}

// with runs check on a new backend, and closes it.
func with(build factory, capacity int64, check func(*model)) {
	m := &model{capacity: capacity, held: map[Key]*entry{}, writer: goroutine()}
	var err error
	m.backend, err = build(backends.Options[Key, int]{Capacity: capacity, OnEvict: m.onEvict})
	m.require(err == nil, "the factory failed: %v", err)
	m.close = sync.OnceFunc(m.backend.Close)
	defer m.close()
	check(m)
	m.close()
	m.evictions(func() {}) // reports an OnEvict from Close
}

func (m *model) require(ok bool, format string, args ...any) {
	if !ok {
		fail("capacity %d, after %d Sets: %s", m.capacity, m.sets, fmt.Sprintf(format, args...))
	}
}

func (m *model) same(call string, key Key, got, want *entry) {
	if got != want {
		m.require(false, "%s(%v) returned %s, want %s", call, key, describe(got), describe(want))
	}
}

func (m *model) onEvict(e *entry) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case !m.evicting:
		m.misuse = "OnEvict was called outside Set and Prune"
	case goroutine() != m.writer:
		m.misuse = "OnEvict was called on another goroutine"
	}
	m.evicted = append(m.evicted, e)
}

// evictions returns what OnEvict was given during write.
func (m *model) evictions(write func()) []*entry {
	m.mu.Lock()
	m.evicting = true
	m.mu.Unlock()
	write()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.require(m.misuse == "", "%s", m.misuse)
	evicted := m.evicted
	m.evicting, m.evicted = false, nil
	return evicted
}

func (m *model) set(key Key, weight int64) {
	m.sets++
	e := backends.NewEntry(key, m.sets, weight)
	var replaced *entry
	evicted := m.evictions(func() { replaced = m.backend.Set(e) })
	m.same("Set", key, replaced, m.held[key])
	m.held[key] = e
	m.drop(evicted)
	if _, later := m.backend.(backends.Pruner); !later {
		if weight > m.capacity {
			m.require(m.held[key] == nil, "an entry heavier than the capacity was not refused")
			m.require(len(evicted) == 1, "an entry heavier than the capacity displaced other keys")
		}
		m.requireFit("Set")
	}
	m.peek(key)
	m.tell(key)
}

// prune calls Prune, if the backend has it.
func (m *model) prune() {
	if p, ok := m.backend.(backends.Pruner); ok {
		m.drop(m.evictions(p.Prune))
		m.requireFit("Prune")
	}
}

// resize calls Resize, which the backend must have.
func (m *model) resize(capacity int64) {
	grows := capacity >= m.capacity
	m.capacity = capacity
	evicted := m.evictions(func() { m.backend.(backends.Resizer).Resize(capacity) })
	m.drop(evicted)
	if _, later := m.backend.(backends.Pruner); !later {
		m.require(!grows || len(evicted) == 0, "Resize evicted %d entries to make the backend no smaller", len(evicted))
		m.requireFit("Resize")
	}
}

func (m *model) drop(evicted []*entry) {
	for _, e := range evicted {
		if e == nil || m.held[e.Key()] != e {
			m.require(false, "OnEvict was given %s, which was replaced, reported already or never stored", describe(e))
		}
		delete(m.held, e.Key())
		m.peek(e.Key())
		m.tell(e.Key())
	}
}

func (m *model) tell(key Key) {
	if m.changed != nil {
		m.changed(key)
	}
}

func (m *model) requireFit(call string) {
	var total, weight big.Int // a sum of int64 weights could overflow
	for _, e := range m.held {
		total.Add(&total, weight.SetInt64(e.Weight()))
	}
	m.require(total.IsInt64() && total.Int64() <= m.capacity,
		"%s left a total weight of %v, or evicted without calling OnEvict", call, &total)
}

// get returns whether key is held.
func (m *model) get(key Key) bool {
	m.same("Get", key, m.backend.Get(key), m.held[key])
	return m.held[key] != nil
}

func (m *model) peek(key Key) { m.same("Peek", key, m.backend.Peek(key), m.held[key]) }

func (m *model) delete(key Key) {
	m.same("Delete", key, m.backend.Delete(key), m.held[key])
	delete(m.held, key)
	m.peek(key)
	m.tell(key)
}

// insist asks for key and sets it, as a cache would, until the backend keeps it.
func (m *model) insist(key Key, weight int64) {
	for range 20 {
		if m.get(key) {
			return
		}
		m.set(key, weight)
	}
}

// all checks a whole pass of All, and one that stops early.
func (m *model) all() {
	unseen := maps.Clone(m.held)
	for e := range m.backend.All() {
		if e == nil || unseen[e.Key()] != e {
			m.require(false, "All yielded %s, which it had yielded already or is not held", describe(e))
		}
		delete(unseen, e.Key())
	}
	m.require(len(unseen) == 0, "All left out %d of %d entries", len(unseen), len(m.held))

	yields := 0
	m.backend.All()(func(*entry) bool {
		yields++
		return false
	})
	m.require(yields <= 1, "All went on after it was told to stop")
}

// keyOf returns the nth key, with a Name that is newly allocated.
func keyOf(n int) Key {
	if n%4 == 0 {
		return Key{ID: n / 4}
	}
	return Key{ID: n / 4, Name: "name" + strconv.Itoa(n%4)}
}

func describe(e *entry) string {
	if e == nil {
		return "nil"
	}
	return fmt.Sprintf("the entry of Set %d (key %v, weight %d, at %p)", e.Value(), e.Key(), e.Weight(), e)
}

// goroutine returns the caller's number, from the first line of its stack trace.
func goroutine() string {
	var buf [40]byte
	return strings.Fields(string(buf[:runtime.Stack(buf[:], false)]))[1]
}
