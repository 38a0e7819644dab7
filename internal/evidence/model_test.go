package evidence

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

const modelKeys = 4

type item struct {
	id     int
	weight int64
	tag    string
}

// A held is the model's idea of what is stored for one key.
type held struct {
	item
	absent            bool // a remembered ErrNotFound
	written, expires  time.Duration
	failures          int
	failedAt, dropsAt time.Duration
}

// A model is a sequential statement of the rules for expiry, refresh, stale
// fallback and weight, run in step with a real cache.
type model struct {
	opts  cortado.Options[int, item]
	cache *cortado.Cache[int, item]
	now   time.Duration
	held  map[int]*held

	next             item // what the origin will answer
	nextErr          error
	loads, wantLoads int
	evicted          kit.Log[int]
}

func seconds(t *rapid.T, label string, least, most int) time.Duration {
	return time.Duration(rapid.IntRange(least, most).Draw(t, label)) * time.Second
}

func newModel(t *rapid.T, b kit.Backend) *model {
	m := &model{held: map[int]*held{}}
	ttl := rapid.IntRange(1, 8).Draw(t, "TTL")
	m.opts = cortado.Options[int, item]{
		Backend:      kit.Factory[int, item](b),
		Capacity:     rapid.SampledFrom([]int64{6, 100, 1000}).Draw(t, "Capacity"),
		TTL:          time.Duration(ttl) * time.Second,
		RefreshAfter: seconds(t, "RefreshAfter", 0, ttl-1),
		StaleIfError: seconds(t, "StaleIfError", 0, 10),
		NotFoundTTL:  seconds(t, "NotFoundTTL", 0, 3),
		Weigh:        func(_ int, v item) int64 { return v.weight },
		Tags:         func(_ int, v item) []string { return []string{v.tag} },
		OnError:      func(error) {},
		OnRemove: func(_ int, v item, cause cortado.Cause) {
			if cause == cortado.Evicted || cause == cortado.Expired { // one that is past its deadline may be evicted too
				m.evicted.Add(v.id)
			}
		},
	}
	if m.opts.RefreshAfter > 0 || m.opts.StaleIfError > 0 {
		m.opts.Backoff = cortado.Backoff{Min: time.Second, Max: 4 * time.Second}
	}
	if m.opts.Capacity < 100 {
		m.opts.NotFoundTTL = 0 // the eviction of an absence cannot be observed
	}
	if m.opts.Capacity == 1000 { // several shards, which weights would put off until it had filled
		m.opts.Capacity, m.opts.Weigh = shardedCapacity, nil
	}
	var err error
	m.cache, err = cortado.New(func(context.Context, int) (item, error) {
		m.loads++
		return m.next, m.nextErr
	}, m.opts)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func drawKey(t *rapid.T) int    { return rapid.IntRange(0, modelKeys-1).Draw(t, "key") }
func drawTag(t *rapid.T) string { return rapid.SampledFrom([]string{"a", "b"}).Draw(t, "tag") }

func (m *model) drawItem(t *rapid.T) {
	m.next = item{m.next.id + 1, rapid.Int64Range(0, 7).Draw(t, "weight"), drawTag(t)}
}

func (m *model) store(key int) {
	expires := m.now + m.opts.TTL
	m.held[key] = &held{item: m.next, written: m.now, expires: expires, dropsAt: expires + m.opts.StaleIfError}
}

// load applies the origin's next answer.
func (m *model) load(key int) {
	m.wantLoads++
	switch h := m.held[key]; {
	case m.nextErr == nil:
		m.store(key)
	case errors.Is(m.nextErr, cortado.ErrNotFound):
		end := m.now + m.opts.NotFoundTTL
		m.held[key] = &held{absent: true, expires: end, dropsAt: end}
	case h != nil:
		h.failures, h.failedAt = h.failures+1, m.now
	}
}

// expect returns what a Lookup must give.
func (m *model) expect(key int) (cortado.Answer[item], error) {
	h := m.held[key]
	if h != nil && h.absent {
		return cortado.Answer[item]{Source: cortado.Hit}, cortado.ErrNotFound
	}
	var old cortado.Answer[item]
	if h != nil {
		old = cortado.Answer[item]{Value: h.item, Source: cortado.Stale, Age: m.now - h.written}
		resting := h.failures > 0 && m.now-h.failedAt < time.Second<<min(h.failures-1, 2)
		if h.failures > 0 {
			old.Err = kit.ErrDown
		}
		if m.now < h.expires {
			old.Source, old.ExpiresIn = cortado.Hit, h.expires-m.now
			if m.opts.RefreshAfter > 0 && old.Age >= m.opts.RefreshAfter && !resting {
				m.load(key)
			}
			return old, nil
		}
		if resting {
			return old, nil
		}
	}
	m.load(key)
	switch {
	case m.nextErr == nil:
		return cortado.Answer[item]{Value: m.next, Source: cortado.Loaded, ExpiresIn: m.opts.TTL}, nil
	case h != nil && errors.Is(m.nextErr, kit.ErrDown):
		old.Err = kit.ErrDown
		return old, nil
	}
	return cortado.Answer[item]{Source: cortado.Loaded}, m.nextErr
}

func (m *model) lookup(t *rapid.T) {
	key := drawKey(t)
	m.drawItem(t)
	m.nextErr = rapid.SampledFrom([]error{kit.ErrDown, nil, kit.ErrDown, nil, cortado.ErrNotFound}).Draw(t, "origin")
	want, wantErr := m.expect(key)
	if got, err := m.cache.Lookup(context.Background(), key); got != want || !errors.Is(err, wantErr) {
		t.Fatalf("Lookup(%d) = %+v, %v; want %+v, %v", key, got, err, want, wantErr)
	}
}

func (m *model) weight() (total int64) {
	for _, h := range m.held {
		if total++; m.opts.Weigh != nil {
			total += max(0, h.weight-1)
		}
	}
	return total
}

// check follows the cache's choice of victims, and compares everything else.
func (m *model) check(t *rapid.T) {
	synctest.Wait()
	for key, h := range m.held {
		if m.now >= h.dropsAt {
			delete(m.held, key)
		}
	}
	full := m.weight() > m.opts.Capacity
	for _, id := range m.evicted.Items() {
		for key, h := range m.held {
			if h.id == id {
				delete(m.held, key)
				if !full {
					t.Fatalf("key %d was evicted while there was room", key)
				}
			}
		}
	}
	values, fresh := 0, map[int]item{}
	for key, h := range m.held {
		if !h.absent {
			if values++; m.now < h.expires {
				fresh[key] = h.item
			}
		}
	}
	got := map[int]item{}
	for key, value := range m.cache.All() {
		got[key] = value
	}
	stats := m.cache.Stats()
	have := fmt.Sprintf("fresh %v, %d values, weight %d, %d loads", got, stats.Entries, stats.Weight, m.loads)
	want := fmt.Sprintf("fresh %v, %d values, weight %d, %d loads", fresh, values, m.weight(), m.wantLoads)
	if have != want || stats.Weight > m.opts.Capacity {
		t.Fatalf("the cache has %s; want %s, within capacity %d", have, want, m.opts.Capacity)
	}
}

func (m *model) actions() map[string]func(*rapid.T) {
	return map[string]func(*rapid.T){
		"lookup":       m.lookup,
		"lookup again": m.lookup,
		"lookup more":  m.lookup,
		"wait": func(t *rapid.T) {
			d := seconds(t, "seconds", 1, 4)
			m.now += d
			time.Sleep(d)
		},
		"set": func(t *rapid.T) {
			key := drawKey(t)
			m.drawItem(t)
			m.cache.Set(key, m.next)
			m.store(key)
		},
		"invalidate": func(t *rapid.T) {
			if rapid.Bool().Draw(t, "by key") {
				key := drawKey(t)
				m.cache.Invalidate(key)
				delete(m.held, key)
				return
			}
			tag := drawTag(t)
			m.cache.InvalidateTag(tag)
			for key, h := range m.held {
				if h.tag == tag {
					delete(m.held, key)
				}
			}
		},
	}
}

func TestAgreesWithTheModel(t *testing.T) {
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		steps := 0
		rapid.Check(t, func(t *rapid.T) {
			rapid.SyncTest(t, func(t *rapid.T) {
				m := newModel(t, b)
				defer m.cache.Close()
				actions := m.actions()
				actions[""] = func(t *rapid.T) { steps++; m.check(t) }
				t.Repeat(actions)
			})
		})
		t.Logf("%d steps", steps)
	})
}
