package evidence

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

const (
	fewKeys     = 500
	soakKeys    = 2 * shardedCapacity
	soakTimeout = 40 * time.Millisecond
	stuckAfter  = 30 * time.Second // far beyond any delay that a busy machine adds
)

type versioned struct {
	key     int
	version int64
}

type soakCache = cortado.Cache[int, versioned]

// A subject is a cache under abuse, and the origin behind it.
type subject struct {
	t       *testing.T
	backend kit.Backend
	keys    int // twice its capacity
	cache   atomic.Pointer[soakCache]

	// A key's version rises at the origin first. Its floor follows once the cache
	// has been told, and no call that begins after that may see an older version.
	versions, floors [soakKeys]atomic.Int64
	writing          [soakKeys]sync.Mutex
	answers          atomic.Int64
}

// misbehave is slow, fails, panics, exits or hangs, at random.
func misbehave(ctx context.Context) error {
	switch dice := rand.IntN(100); {
	case dice < 10:
		return kit.ErrDown
	case dice < 12:
		panic(kit.ErrDown)
	case dice < 13:
		runtime.Goexit()
	case dice < 14:
		<-ctx.Done()
		return ctx.Err()
	case dice < 15:
		time.Sleep(3 * soakTimeout)
	case dice < 50:
		time.Sleep(time.Duration(dice) * 50 * time.Microsecond)
	}
	return nil
}

func (s *subject) read(key int) versioned { return versioned{key, s.versions[key].Load()} }

// reopen replaces the cache, and closes the old one under its callers' feet.
func (s *subject) reopen() {
	c, err := cortado.New(func(ctx context.Context, key int) (versioned, error) {
		v := s.read(key)
		return v, misbehave(ctx)
	}, cortado.Options[int, versioned]{
		LoadAll: func(ctx context.Context, keys []int) (map[int]versioned, error) {
			values := map[int]versioned{}
			for _, key := range keys {
				values[key] = s.read(key)
			}
			return values, misbehave(ctx)
		},
		Backend: kit.Factory[int, versioned](s.backend), Capacity: int64(s.keys / 2),
		TTL: 200 * time.Millisecond, TTLJitter: 0.2, RefreshAfter: 50 * time.Millisecond,
		StaleIfError: time.Second, StaleIfSlow: 5 * time.Millisecond,
		LoadTimeout: soakTimeout, MaxLoads: 16, MaxQueued: 16, RecordStats: true,
		Tags:    func(key int, _ versioned) []string { return []string{strconv.Itoa(key / 10)} },
		OnError: func(error) {},
	})
	if err != nil {
		s.t.Error(err)
	} else if old := s.cache.Swap(c); old != nil {
		_ = old.Close()
	}
}

func (s *subject) write(key int, rng *rand.Rand) {
	s.writing[key].Lock()
	defer s.writing[key].Unlock()
	version := s.versions[key].Add(1)
	switch c, dice := s.cache.Load(), rng.IntN(100); {
	case dice < 40:
		c.Set(key, versioned{key, version})
	case dice < 80:
		c.Invalidate(key)
	case dice < 95:
		c.InvalidateTag(strconv.Itoa(key / 10))
	case dice < 99:
		c.InvalidateFunc(func(k int, _ versioned) bool { return k == key })
	case s.keys > fewKeys && rng.IntN(20) > 0: // seldom, so that it fills
		c.Invalidate(key)
	default:
		c.InvalidateAll()
	}
	s.floors[key].Store(version)
}

func (s *subject) get(key int, rng *rand.Rand) {
	patience := stuckAfter
	if rng.IntN(4) == 0 {
		patience = time.Duration(rng.IntN(2000)) * time.Microsecond
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	c := s.cache.Load()
	floor := s.floors[key].Load()
	var got versioned
	var err error
	switch dice := rng.IntN(100); {
	case dice < 70:
		got, err = c.Get(ctx, key)
	case dice < 85:
		got, err = c.GetAsync(ctx, key).Await(context.Background())
	case dice < 98:
		var all map[int]versioned
		all, err = c.GetAll(ctx, []int{rng.IntN(s.keys), key, rng.IntN(s.keys)})
		got = all[key]
	default:
		got, err = c.Refresh(ctx, key)
	}
	expected := []error{kit.ErrDown, future.ErrGoexit, context.DeadlineExceeded, cortado.ErrClosed, cortado.ErrOverloaded}
	switch {
	case patience == stuckAfter && ctx.Err() != nil:
		s.t.Errorf("%s: a caller of key %d was stuck", s.backend, key)
	case err != nil && !slices.ContainsFunc(expected, func(e error) bool { return errors.Is(err, e) }):
		s.t.Errorf("%s: key %d failed with %v", s.backend, key, err)
	case err == nil && s.cache.Load() == c && (got.key != key || got.version < floor): // a replaced cache hears of no writes
		s.t.Errorf("%s: key %d gave %+v, and version %d had been written", s.backend, key, got, floor)
	case err == nil:
		s.answers.Add(1)
	}
}

func TestSoak(t *testing.T) {
	ctx, stop := context.WithTimeout(t.Context(), *soakFor)
	defer stop()
	var workers sync.WaitGroup
	var subjects []*subject
	// Each backend has one cache for the whole run, where a leak would add up, and
	// one that is closed again and again. The default backend has those twice, the
	// second time large enough for several shards.
	kinds := append(slices.Clone(kit.Backends), "adaptive")
	for i, b := range slices.Repeat(kinds, 2) {
		s := &subject{t: t, backend: b, keys: fewKeys}
		if i%len(kinds) == len(kit.Backends) {
			s.keys = soakKeys
		}
		subjects = append(subjects, s)
		s.reopen()
		for w := range 12 {
			rng := rand.New(rand.NewPCG(*seed, uint64(i*100+w)))
			workers.Go(func() {
				for ctx.Err() == nil && !t.Failed() {
					switch key := rng.IntN(1 + rng.IntN(s.keys)); {
					case w == 0 && i >= len(kinds) && rng.IntN(200) == 0:
						s.reopen()
					case rng.IntN(10) == 0:
						s.write(key, rng)
					default:
						s.get(key, rng)
					}
				}
			})
		}
	}

	const samples = 20
	var heaps, goroutines [samples]int64
	for i := range samples {
		time.Sleep(*soakFor / (samples + 1))
		heaps[i], goroutines[i] = kit.Heap(), int64(runtime.NumGoroutine())
	}
	workers.Wait()
	answers := int64(0)
	for _, s := range subjects {
		kit.Is(t, s.cache.Load().Close(), nil)
		kit.AtLeast(t, "calls answered", s.answers.Load(), 1)
		answers += s.answers.Load()
	}
	time.Sleep(3 * soakTimeout) // for the loaders that ignore their context
	t.Logf("%d answers checked\nheap: %v\ngoroutines: %v", answers, heaps, goroutines)
	levelsOff(t, "the heap", heaps[:], 2<<20)
	levelsOff(t, "the goroutine count", goroutines[:], 200)
}

// levelsOff compares the last quarter of the samples with the second.
func levelsOff(t *testing.T, what string, samples []int64, slack int64) {
	quarter := len(samples) / 4
	early, late := slices.Max(samples[quarter:2*quarter]), slices.Min(samples[3*quarter:])
	if late > early+slack {
		t.Errorf("%s grew from at most %d to at least %d", what, early, late)
	}
}
