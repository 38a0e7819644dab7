package backendtest

import (
	"errors"
	"iter"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	backend = backends.Backend[Key, int]
	options = backends.Options[Key, int]
)

// A variant is an LRU backend whose methods can be replaced.
type variant struct {
	inner   backend
	opts    options
	onEvict func(*entry)
	get     func(Key) *entry
	peek    func(Key) *entry
	set     func(*entry) *entry
	delete  func(Key) *entry
	all     iter.Seq[*entry]
	close   func()
}

func (v *variant) Get(key Key) *entry    { return v.get(key) }
func (v *variant) Peek(key Key) *entry   { return v.peek(key) }
func (v *variant) Set(e *entry) *entry   { return v.set(e) }
func (v *variant) Delete(key Key) *entry { return v.delete(key) }
func (v *variant) All() iter.Seq[*entry] { return v.all }
func (v *variant) Close()                { v.close() }

// reset makes v a plain LRU backend of the given capacity.
func (v *variant) reset(capacity int64) {
	b, err := lru.New(options{Capacity: capacity, OnEvict: func(e *entry) { v.onEvict(e) }})
	if err != nil {
		panic(err)
	}
	v.inner, v.onEvict = b, v.opts.OnEvict
	v.get, v.peek, v.set, v.delete, v.all, v.close = b.Get, b.Peek, b.Set, b.Delete, b.All(), b.Close
}

func (v *variant) refuse(e *entry) *entry {
	v.opts.OnEvict(e)
	return v.inner.Delete(e.Key())
}

func vary(change func(*variant)) factory {
	return func(opts options) (backend, error) {
		v := &variant{opts: opts}
		v.reset(opts.Capacity)
		change(v)
		return v, nil
	}
}

// A pruner evicts at random, and only in Prune.
type pruner struct {
	options
	entries sync.Map
	random  *rand.Rand
}

func newPruner(opts options) (backend, error) {
	return &pruner{options: opts, random: rand.New(rand.NewPCG(1, 2))}, nil
}

func asEntry(value any, _ bool) *entry {
	e, _ := value.(*entry)
	return e
}

func (p *pruner) Get(key Key) *entry    { return asEntry(p.entries.Load(key)) }
func (p *pruner) Peek(key Key) *entry   { return p.Get(key) }
func (p *pruner) Delete(key Key) *entry { return asEntry(p.entries.LoadAndDelete(key)) }
func (p *pruner) Close()                {}

func (p *pruner) Set(e *entry) *entry {
	if e.Weight() > p.Capacity {
		p.OnEvict(e)
		return p.Delete(e.Key())
	}
	return asEntry(p.entries.Swap(e.Key(), e))
}

func (p *pruner) All() iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		p.entries.Range(func(_, e any) bool { return yield(e.(*entry)) })
	}
}

func (p *pruner) Prune() {
	entries, room := slices.Collect(p.All()), p.Capacity
	for _, i := range p.random.Perm(len(entries)) {
		if e := entries[i]; e.Weight() <= room {
			room -= e.Weight()
		} else {
			p.OnEvict(p.Delete(e.Key()))
		}
	}
}

type idlePruner struct{ backend }

func (idlePruner) Prune() {}

func TestAcceptsLegalPolicies(t *testing.T) {
	slow.WithoutRace(t)
	for name, build := range map[string]factory{
		"pruning at random":       newPruner,
		"ignoring uses":           vary(func(v *variant) { v.get = v.peek }),
		"using half its capacity": vary(func(v *variant) { v.reset(v.opts.Capacity/2 + 1) }),
		"refusing every other Set": vary(func(v *variant) {
			v.set = func(e *entry) *entry {
				if e.Value()%2 == 1 {
					return v.refuse(e)
				}
				return v.inner.Set(e)
			}
		}),
	} {
		t.Run(name, func(t *testing.T) { Run(t, build) })
	}
}

func TestRejectsBrokenBackends(t *testing.T) {
	slow.Test(t)
	var leaked sync.WaitGroup
	release := make(chan struct{})
	defer leaked.Wait()
	defer close(release)

	for _, c := range []struct {
		fault, check, want string
		build              factory
	}{
		{"the factory fails", "Empty", "no disk", func(options) (backend, error) { return nil, errors.New("no disk") }},
		{"keeps nothing", "ReplaceAndDelete", "refused everything", vary(func(v *variant) { v.set = v.refuse })},
		{"holds one too many", "RandomOperations", "Set left a total weight", vary(func(v *variant) {
			if v.opts.Capacity == 50 {
				v.reset(51)
			}
		})},
		{"never prunes", "RandomOperations", "Prune left a total weight", func(opts options) (backend, error) {
			p, err := newPruner(opts)
			return idlePruner{p}, err
		}},
		{"overwrites without evicting", "HeavierOverwrite", "Set left a total weight", vary(func(v *variant) { v.reset(math.MaxInt64) })},
		{"keeps a heavy entry", "TooHeavy", "was not refused", vary(func(v *variant) { v.reset(math.MaxInt64) })},
		{"evicts for a heavy entry", "TooHeavy", "displaced other keys", vary(func(v *variant) {
			v.set = func(e *entry) *entry {
				if e.Weight() > v.opts.Capacity {
					v.opts.OnEvict(v.inner.Delete(keyOf(5)))
				}
				return v.inner.Set(e)
			}
		})},
		{"keeps the old entry on refusal", "TooHeavy", "Peek(", vary(func(v *variant) {
			v.set = func(e *entry) *entry {
				if e.Weight() > v.opts.Capacity {
					v.opts.OnEvict(e)
					return v.inner.Peek(e.Key())
				}
				return v.inner.Set(e)
			}
		})},
		{"evicts silently", "RandomOperations", "without calling OnEvict", vary(func(v *variant) {
			v.onEvict = func(e *entry) {
				if e.Weight() > v.opts.Capacity {
					v.opts.OnEvict(e)
				}
			}
		})},
		{"reports twice", "RandomOperations", "OnEvict was given", vary(func(v *variant) {
			v.onEvict = func(e *entry) { v.opts.OnEvict(e); v.opts.OnEvict(e) }
		})},
		{"reports on another goroutine", "RandomOperations", "another goroutine", vary(func(v *variant) {
			v.onEvict = func(e *entry) {
				var other sync.WaitGroup
				other.Go(func() { v.opts.OnEvict(e) })
				other.Wait()
			}
		})},
		{"reports a replaced entry", "ReplaceAndDelete", "OnEvict was given", vary(func(v *variant) {
			v.set = func(e *entry) *entry {
				old := v.inner.Set(e)
				if old != nil {
					v.opts.OnEvict(old)
				}
				return old
			}
		})},
		{"reports a deleted entry", "ReplaceAndDelete", "outside Set and Prune", vary(func(v *variant) {
			v.delete = func(key Key) *entry { v.opts.OnEvict(v.inner.Peek(key)); return v.inner.Delete(key) }
		})},
		{"reports from Close", "Empty", "outside Set and Prune", vary(func(v *variant) { v.close = func() { v.opts.OnEvict(nil) } })},
		{"hides the replaced entry", "ReplaceAndDelete", "Set(", vary(func(v *variant) {
			v.set = func(e *entry) *entry { v.inner.Set(e); return nil }
		})},
		{"stores a copy", "ReplaceAndDelete", "Peek(", vary(func(v *variant) {
			v.set = func(e *entry) *entry { return v.inner.Set(backends.NewEntry(e.Key(), e.Value(), e.Weight())) }
		})},
		{"ignores part of the key", "ReplaceAndDelete", "Get(", vary(func(v *variant) {
			v.get = func(key Key) *entry { return v.inner.Get(Key{ID: key.ID}) }
		})},
		{"does not delete", "ReplaceAndDelete", "Peek(", vary(func(v *variant) { v.delete = v.peek })},
		{"counts Peek as a use", "PeekIsNoUse", "Peek counts as a use", vary(func(v *variant) { v.peek = v.get })},
		{"yields nothing", "ReplaceAndDelete", "All left out", vary(func(v *variant) { v.all = func(func(*entry) bool) {} })},
		{"yields twice", "ReplaceAndDelete", "All yielded", vary(func(v *variant) {
			v.all = func(yield func(*entry) bool) { v.inner.All()(yield); v.inner.All()(yield) }
		})},
		{"yields after a stop", "ReplaceAndDelete", "told to stop", vary(func(v *variant) {
			v.all = func(yield func(*entry) bool) { v.inner.All()(func(e *entry) bool { yield(e); return true }) }
		})},
		{"allocates for its capacity", "AllocatesAsEntriesArrive", "bytes", vary(func(v *variant) {
			sketch := make([]byte, v.opts.Capacity)
			v.close = func() { runtime.KeepAlive(sketch) }
		})},
		{"panics in Get after Close", "ConcurrentReaders", "used after Close", vary(func(v *variant) {
			var closed atomic.Bool
			v.close = func() { closed.Store(true) }
			v.get = func(key Key) *entry {
				if closed.Load() {
					panic("used after Close")
				}
				return v.inner.Get(key)
			}
		})},
		{"shows old entries to other goroutines", "ConcurrentReaders", "had already gone", vary(func(v *variant) {
			var first sync.Map
			writer := goroutine()
			v.set = func(e *entry) *entry { first.LoadOrStore(e.Key(), e); return v.inner.Set(e) }
			v.get = func(key Key) *entry {
				if goroutine() == writer {
					return v.inner.Get(key)
				}
				return asEntry(first.Load(key))
			}
		})},
		{"leaves a goroutine", "CloseStopsGoroutines", "still running", vary(func(*variant) { leaked.Go(func() { <-release }) })},
	} {
		t.Run(c.fault, func(t *testing.T) {
			i := slices.IndexFunc(checks, func(k check) bool { return k.name == c.check })
			if err := try(func() { checks[i].run(c.build) }); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s found %v, want an error with %q", c.check, err, c.want)
			}
		})
	}
}
