package evidence

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

const trialKeys = 24

// A product is one value from the origin.
type product struct {
	key      int
	version  int64
	ctx      context.Context // kept, as a client library might
	removals atomic.Int32
}

// A trial runs one set of options, drawn at random, through trouble and then calm.
// It checks progress as well as safety.
type trial struct {
	*testing.T
	opts  cortado.Options[int, *product]
	cache *cortado.Cache[int, *product]

	// As in the soak, no call may see a version below the floor at its start.
	versions, floors [trialKeys]atomic.Int64
	troubled         atomic.Bool
	running          atomic.Int64
	made             kit.Log[weak.Pointer[product]]

	mu  sync.Mutex
	rng *rand.Rand // guarded by mu
}

func (tr *trial) dice(n int) int {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.rng.IntN(n)
}

func pick[T any](tr *trial, choices ...T) T { return choices[tr.dice(len(choices))] }

func (tr *trial) drawOptions(b kit.Backend) {
	const s = time.Second
	o := &tr.opts
	o.Backend, o.Capacity = kit.Factory[int, *product](b), pick[int64](tr, trialKeys/2, 4*trialKeys, 100_000)
	o.TTL, o.RefreshAfter, o.IdleTTL = pick(tr, 0, 8*s, 30*s), pick(tr, 0, 2*s, 7*s), pick(tr, 0, 0, 5*s)
	o.LoadTimeout, o.NotFoundTTL, o.Inline = pick(tr, 3*s, 10*s), pick(tr, 0, 2*s), pick(tr, false, false, true)
	o.ErrorTTL = pick(tr, 0, 2*s)
	if o.TTL > 0 {
		o.TTLJitter, o.StaleIfError = pick(tr, 0, 0.5), pick(tr, 0, 20*s)
	}
	if o.StaleIfError > 0 {
		o.StaleIfSlow = pick(tr, 0, s/5)
	}
	if o.MaxLoads = pick(tr, 0, 1, 3); o.MaxLoads > 0 {
		o.MaxQueued = pick(tr, 0, -1, 4)
	}
	if pick(tr, false, true) {
		o.LoadAll, o.BatchWindow, o.MaxBatch = tr.loadAll, pick(tr, 0, s/10), pick(tr, 0, 3)
		o.BatchBy = pick(tr, nil, func(key int) string { return strconv.Itoa(key % 5) })
	}
	if pick(tr, false, true) {
		o.Reload = tr.reload
	}
	if pick(tr, false, true) {
		o.Weigh = func(key int, _ *product) int64 { return int64(key % 3) }
	}
	o.Tags = func(key int, _ *product) []string { return []string{strconv.Itoa(key / 4)} }
	hookTakes := pick(tr, 0, time.Minute)
	if o.Inline { // its caller runs the hooks too
		hookTakes = 0
	}
	o.OnError = func(error) { time.Sleep(hookTakes) }
	o.OnRemove = func(_ int, p *product, _ cortado.Cause) {
		if p.removals.Add(1) > 1 {
			tr.Errorf("a value of key %d was removed twice", p.key)
		}
	}
}

func (tr *trial) produce(ctx context.Context, key int) *product {
	p := &product{key: key, version: tr.versions[key].Load(), ctx: ctx}
	tr.made.Add(weak.Make(p))
	return p
}

// serve is one call of the origin.
func (tr *trial) serve(ctx context.Context) error {
	defer tr.running.Add(-1)
	if n := tr.running.Add(1); tr.opts.MaxLoads > 0 && n > int64(tr.opts.MaxLoads) {
		tr.Errorf("%d loaders are running", n)
	}
	took, err := 10*time.Millisecond, error(nil)
	if tr.troubled.Load() {
		took, err = pick(tr, took, took, took, time.Second, time.Hour), pick(tr, nil, nil, nil, kit.ErrDown, cortado.ErrNotFound)
	}
	select {
	case <-time.After(took):
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (tr *trial) load(ctx context.Context, key int) (*product, error) {
	return tr.produce(ctx, key), tr.serve(ctx)
}

func (tr *trial) reload(ctx context.Context, key int, old *product) (*product, error) {
	if old.version == tr.versions[key].Load() {
		return old, tr.serve(ctx)
	}
	return tr.load(ctx, key)
}

func (tr *trial) loadAll(ctx context.Context, keys []int) (map[int]*product, error) {
	if limit := tr.opts.MaxBatch; limit > 0 && len(keys) > limit {
		tr.Errorf("a batch has %d keys", len(keys))
	}
	values := map[int]*product{}
	for _, key := range keys {
		values[key] = tr.produce(ctx, key)
	}
	err := tr.serve(ctx)
	if errors.Is(err, cortado.ErrNotFound) {
		return nil, nil
	}
	return values, err
}

func (tr *trial) write() {
	key := tr.dice(trialKeys)
	version := tr.versions[key].Add(1)
	switch tr.dice(8) {
	case 0:
		tr.cache.ExpireIn(key, 0) // the old value may still answer, so the floor stays
		return
	case 1:
		tr.cache.Compute(key, func(*product, bool) (*product, cortado.Op) { return tr.produce(tr.Context(), key), cortado.Store })
	case 2:
		tr.cache.Set(key, tr.produce(tr.Context(), key))
	case 3, 4:
		tr.cache.Invalidate(key)
	case 5:
		tr.cache.InvalidateTag(strconv.Itoa(key / 4))
	case 6:
		tr.cache.InvalidateFunc(func(k int, _ *product) bool { return k == key })
	default:
		tr.cache.InvalidateAll()
	}
	tr.floors[key].Store(version)
}

// read makes one call, and holds it to the bounds that docs/cache.md states.
func (tr *trial) read() {
	keys := []int{tr.dice(trialKeys)}
	var floors [trialKeys]int64
	for key := range floors {
		floors[key] = tr.floors[key].Load()
	}
	patience := pick(tr, time.Hour, time.Hour, time.Second/2)
	ctx, cancel := context.WithTimeout(tr.Context(), patience)
	defer cancel()

	began, bound := time.Now(), 2*tr.opts.LoadTimeout // an invalidation can make it two loads
	got, call := map[int]*product{}, pick(tr, "Lookup", "Lookup", "GetOrLoad", "GetFresh", "GetAsync", "GetAll", "Refresh")
	var err error
	switch call {
	case "Lookup":
		var answer cortado.Answer[*product]
		answer, err = tr.cache.Lookup(ctx, keys[0])
		if got[keys[0]] = answer.Value; answer.Source == cortado.Stale && tr.opts.StaleIfSlow > 0 {
			bound = tr.opts.StaleIfSlow
		}
	case "GetOrLoad":
		got[keys[0]], err = tr.cache.GetOrLoad(ctx, keys[0], tr.load)
	case "GetFresh":
		got[keys[0]], err = tr.cache.GetFresh(ctx, keys[0], time.Second)
	case "GetAsync":
		got[keys[0]], err = tr.cache.GetAsync(ctx, keys[0]).Await(context.Background())
	case "GetAll":
		for range 11 {
			keys = append(keys, tr.dice(trialKeys))
		}
		if got, err = tr.cache.GetAll(ctx, keys); tr.opts.MaxLoads > 0 {
			bound *= time.Duration(len(keys)) // it works in rounds
		}
	case "Refresh":
		got[keys[0]], err = tr.cache.Refresh(ctx, keys[0])
		bound += tr.opts.LoadTimeout
	}
	if !tr.opts.Inline || call == "GetAsync" || call == "GetAll" || call == "Refresh" {
		bound = min(bound, patience)
	}
	if took := time.Since(began); took > bound {
		tr.Errorf("%s took %v, and its bound is %v", call, took, bound)
	}
	expected := err == nil
	for _, want := range []error{kit.ErrDown, cortado.ErrNotFound, cortado.ErrOverloaded, context.DeadlineExceeded} {
		expected = expected || errors.Is(err, want)
	}
	if !expected {
		tr.Errorf("%s failed with %v", call, err)
	}
	for key, p := range got {
		if p == nil && err == nil || p != nil && (p.key != key || p.version < floors[key]) {
			tr.Errorf("%s of key %d gave %+v, and version %d had been written", call, key, p, floors[key])
		}
	}
}

func (tr *trial) trouble() {
	tr.troubled.Store(true)
	var clients sync.WaitGroup
	for client := range 6 {
		clients.Go(func() {
			for range 40 {
				if time.Sleep(time.Duration(tr.dice(1000)) * time.Millisecond); client == 0 {
					tr.write()
				} else {
					tr.read()
				}
				if tr.cache.Stats().Weight > tr.opts.Capacity {
					tr.Error("the cache is over its capacity")
				}
			}
		})
	}
	clients.Wait()
	tr.troubled.Store(false)
}

// calm polls every key. Once the trouble has passed none may fail, and a change at the
// origin must show within the time that the options promise.
func (tr *trial) calm() {
	keys := make([]int, trialKeys)
	for key := range keys {
		keys[key] = key
	}
	poll := func(d time.Duration) (values map[int]*product, err error) {
		for end := time.Now().Add(d); time.Now().Before(end); {
			time.Sleep(time.Second)
			values, err = tr.cache.GetAll(tr.Context(), keys)
		}
		return values, err
	}
	_, _ = poll(tr.opts.LoadTimeout + 31*time.Second) // which outlasts any back-off
	promised := tr.opts.RefreshAfter
	if promised == 0 {
		if promised = tr.opts.TTL; promised == 0 {
			return
		}
	}
	for key := range keys {
		tr.versions[key].Add(1)
	}
	values, err := poll(promised + 3*time.Second)
	noQueue := errors.Is(err, cortado.ErrOverloaded) && tr.opts.MaxQueued < 0 // and a refresh had the turn
	if !noQueue && (len(values) != trialKeys || err != nil) {
		tr.Errorf("in the calm, GetAll gave %d values and %v", len(values), err)
	}
	for key, p := range values {
		if p.version != tr.versions[key].Load() {
			tr.Errorf("key %d was not refreshed in time", key)
		}
	}
}

// rest checks that an emptied cache keeps nothing alive.
func (tr *trial) rest() {
	kit.Advance(100 * time.Hour) // for the slow hooks
	tr.cache.InvalidateAll()
	runtime.GC()
	if stats := tr.cache.Stats(); stats.InFlight != 0 || stats.Weight != 0 {
		tr.Errorf("at rest, the cache has %+v", stats)
	}
	for _, p := range tr.made.Items() {
		if p.Value() != nil {
			tr.Fatalf("at rest, a value of key %d is still reachable", p.Value().key)
		}
	}
}

func TestModelOfWholeOptionSets(t *testing.T) {
	kit.EachInRealTime(t, func(t *testing.T, b kit.Backend) {
		sets := *operations / 1000
		for set := range sets {
			synctest.Test(t, func(t *testing.T) {
				tr := &trial{T: t, rng: rand.New(rand.NewPCG(*seed, uint64(set)))}
				tr.drawOptions(b)
				var err error
				tr.cache, err = cortado.New(tr.load, tr.opts)
				kit.Is(t, err, nil)
				defer tr.cache.Close()
				defer func() {
					if t.Failed() {
						t.Logf("set %d: %+v", set, tr.opts)
					}
				}()
				tr.trouble()
				tr.calm()
				tr.rest()
			})
		}
		t.Logf("%d sets of options", sets)
	})
}
