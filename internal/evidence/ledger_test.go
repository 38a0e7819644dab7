package evidence

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// A parcel is one value. Its fields after weight are guarded by its ledger's mu.
type parcel struct {
	key    int
	weight int64

	entered, left bool
	deadline      time.Time      // zero for none
	cut           bool           // ExpireIn(0) ended it, which no coarse clock excuses missing
	doom          *cortado.Cause // what a write has told it to leave with, or nil
}

func (p *parcel) String() string {
	if p == nil {
		return "no value"
	}
	return fmt.Sprintf("the value of key %d and weight %d", p.key, p.weight)
}

// expiredFor reports whether p has been past its deadline for at least d.
func (p *parcel) expiredFor(d time.Duration) bool {
	return !p.deadline.IsZero() && time.Since(p.deadline) >= d
}

// A departure is one call of OnRemove.
type departure struct {
	*parcel
	cause cortado.Cause
}

// A ledger keeps the books of a cache from outside. The test enters each value that
// it gives the cache, and OnRemove strikes it out. It knows nothing of shards.
//
// Its checks use Errorf, since hooks run on any goroutine.
type ledger struct {
	*testing.T
	rng     *rand.Rand // only for the test's own goroutine
	backend kit.Backend
	opts    cortado.Options[int, *parcel]
	cache   *cortado.Cache[int, *parcel]
	unit    int64 // the mean weight of an ordinary value

	mu         sync.Mutex
	held       map[int]*parcel // the latest value of each key, until it leaves
	count      int             // of the values that have entered and not left
	weight     int64           // of the same
	departures []departure     // since takeDepartures
	byCause    map[cortado.Cause]uint64
}

// eachLedger runs trial with options drawn at random: one trial for each so many of -ops.
// The default backend has most of them, since it alone has shards.
func eachLedger(t *testing.T, opsEach int, trial func(*ledger)) {
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		trials := *operations / opsEach
		if b != "adaptive" || testing.Short() {
			trials /= 5
		}
		for n := range max(1, trials) {
			t.Run(strconv.Itoa(n), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					l := &ledger{T: t, backend: b, rng: rand.New(rand.NewPCG(*seed, uint64(n)))}
					l.held, l.byCause = map[int]*parcel{}, map[cortado.Cause]uint64{}
					l.drawOptions()
					trial(l)
					l.close()
				})
			})
		}
	})
}

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// drawOptions draws what every kind of trial varies.
func (l *ledger) drawOptions() {
	l.unit = oneOf[int64](l.rng, 1, 10, 1000)
	l.opts = cortado.Options[int, *parcel]{
		Backend:         kit.Factory[int, *parcel](l.backend),
		Capacity:        l.drawCapacity(),
		KeepSlow:        l.rng.IntN(4) == 0,
		Inline:          l.rng.IntN(4) == 0,
		ClockResolution: oneOf(l.rng, 0, time.Millisecond, time.Second),
		RecordStats:     true,
		OnRemove:        l.onRemove,
		OnError:         func(error) {},
	}
	if l.unit > 1 {
		l.opts.Weigh = func(_ int, p *parcel) int64 { return p.weight }
	}
}

// drawCapacity gives room for anything from one value to enough for many shards.
func (l *ledger) drawCapacity() int64 {
	most := oneOf[int64](l.rng, 4, 200, 3000, 6000, 10_000)
	return l.unit * (most - l.rng.Int64N(most/2+2))
}

// ordinary returns a new value for key, of about the mean weight.
func (l *ledger) ordinary(key int) *parcel {
	return &parcel{key: key, weight: 1 + l.rng.Int64N(2*l.unit-1)}
}

// An origin answers one load. A call passes it in its context.
type origin func(ctx context.Context, key int) (*parcel, error)

type originKey struct{}

func (l *ledger) from(o origin) context.Context {
	return context.WithValue(l.Context(), originKey{}, o)
}

// giving returns the context of a call whose load, if there is one, gives p at once.
func (l *ledger) giving(p *parcel) context.Context {
	return l.from(func(context.Context, int) (*parcel, error) { return l.enter(p), nil })
}

func (l *ledger) open() {
	cache, err := cortado.New(func(ctx context.Context, key int) (*parcel, error) {
		return ctx.Value(originKey{}).(origin)(ctx, key)
	}, l.opts)
	kit.Is(l.T, err, nil)
	l.cache = cache
	l.Cleanup(func() {
		l.doomWhere(cortado.Closed, func(int) bool { return true })
		kit.Is(l.T, cache.Close(), nil)
		if l.Failed() {
			l.Logf("-seed %d, mean weight %d, options %+v", *seed, l.unit, l.opts)
		}
	})
}

// close checks that Close reports every value that is left.
func (l *ledger) close() {
	l.balance("the trial")
	l.doomWhere(cortado.Closed, func(int) bool { return true })
	kit.Is(l.T, l.cache.Close(), nil)
	l.balance("Close")
	kit.Equal(l.T, "values that never left", l.count, 0)
}

// enter records that p is about to be stored, with the cache's TTL, and returns it.
func (l *ledger) enter(p *parcel) *parcel {
	l.doomKey(cortado.Replaced, p.key)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.opts.TTL > 0 {
		p.deadline = time.Now().Add(l.opts.TTL)
	}
	p.entered = true
	l.held[p.key] = p
	l.count++
	l.weight += p.weight
	return p
}

// holding returns key's value, or nil.
func (l *ledger) holding(key int) *parcel {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.held[key]
}

// doomKey records that key's value, if it has one, is about to be removed.
func (l *ledger) doomKey(cause cortado.Cause, key int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if p := l.held[key]; p != nil {
		p.doom = &cause
		delete(l.held, key)
	}
}

// doomWhere is doomKey for every key that matches.
func (l *ledger) doomWhere(cause cortado.Cause, match func(key int) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for key, p := range l.held {
		if match(key) {
			p.doom = &cause
			delete(l.held, key)
		}
	}
}

func (l *ledger) onRemove(key int, p *parcel, cause cortado.Cause) {
	answer, _ := l.cache.Peek(key) // a hook may call the cache
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.Failed(): // one message is enough
	case !p.entered || p.left:
		l.Errorf("OnRemove has %v as %v; it had entered: %v, and had left: %v", p, cause, p.entered, p.left)
	case key != p.key || answer.Value == p:
		l.Errorf("OnRemove has %v under key %d, while Peek gives %v", p, key, answer.Value)
	case !l.fitsLocked(p, cause):
		l.Errorf("OnRemove has %v as %v, which is the wrong cause; it is %v, and the deadline is %v", p, cause, time.Now(), p.deadline)
	}
	p.left = true
	if l.held[key] == p {
		delete(l.held, key)
	}
	l.count--
	l.weight -= p.weight
	l.byCause[cause]++
	l.departures = append(l.departures, departure{p, cause})
}

// fitsLocked reports whether p may leave with this cause. Whether an eviction was
// needed is for the trial to judge.
func (l *ledger) fitsLocked(p *parcel, cause cortado.Cause) bool {
	switch cause {
	case cortado.Expired:
		return p.expiredFor(0)
	case cortado.Evicted:
		return !p.expiredFor(l.opts.ClockResolution)
	}
	return p.doom != nil && *p.doom == cause
}

func (l *ledger) takeDepartures() []departure {
	l.mu.Lock()
	defer l.mu.Unlock()
	departures := l.departures
	l.departures = nil
	return departures
}

// room returns the capacity that the ledger's values leave unused.
func (l *ledger) room() int64 {
	capacity := l.cache.Capacity()
	l.mu.Lock()
	defer l.mu.Unlock()
	return capacity - l.weight
}

// balance waits for the cache to be idle, and ends the trial unless the books agree.
func (l *ledger) balance(after string) {
	l.Helper()
	synctest.Wait()
	if l.Failed() {
		l.Fatalf("that was during %s", after)
	}
	stats, room := l.cache.Stats(), l.room()
	l.mu.Lock()
	defer l.mu.Unlock()
	if stats.Entries != l.count || stats.Weight != l.weight || room < 0 {
		l.Fatalf("after %s the cache has %d values of weight %d; those that entered and have not reached OnRemove are %d of weight %d, which leaves room for %d",
			after, stats.Entries, stats.Weight, l.count, l.weight, room)
	}
	if l.count != len(l.held) {
		l.Fatalf("after %s, %d values that were replaced or invalidated have not left", after, l.count-len(l.held))
	}
	counted := [...]uint64{stats.Evicted, stats.Expired, stats.Replaced, stats.Invalidated}
	heard := [...]uint64{l.byCause[cortado.Evicted], l.byCause[cortado.Expired], l.byCause[cortado.Replaced], l.byCause[cortado.Invalidated]}
	if counted != heard {
		l.Fatalf("after %s Stats count %v evicted, expired, replaced and invalidated; OnRemove has heard of %v", after, counted, heard)
	}
}
