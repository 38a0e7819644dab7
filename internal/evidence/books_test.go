package evidence

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

const tagCount = 16

// A slowLoad is a load that stays in flight until the test ends it.
type slowLoad struct {
	value     *parcel
	result    chan error
	overtaken bool // by a write, so that it must store nothing
}

// A series is a run of random calls on one cache, with loads in flight across
// them. After each call the books must balance, and each eviction must have been needed.
type series struct {
	*ledger
	keys    int // those below this have been used
	loading []*slowLoad
	failed  map[int]time.Time // keys whose load has failed, and until when that must be remembered
}

// judge checks the evictions since it was last called. newcomer is the value that was
// offered meanwhile, or nil.
func (s *series) judge(call string, newcomer *parcel) {
	s.Helper()
	var victims int
	var heaviest int64
	for _, d := range s.takeDepartures() {
		if d.parcel == newcomer {
			continue
		}
		if d.cause == cortado.Evicted {
			victims++
		}
		heaviest = max(heaviest, d.weight)
	}
	room := s.room()
	stored := newcomer != nil && s.holding(newcomer.key) == newcomer
	refused := newcomer != nil && newcomer.entered && !stored
	switch {
	case refused && s.backend == "ristretto": // it may evict for a value and then turn it down
	case refused && newcomer.weight <= room && victims == 0:
		s.Fatalf("%s refused %v, with room for %d", call, newcomer, room)
	case victims > 0 && !stored:
		s.Fatalf("%s stored nothing, and evicted %d values", call, victims)
	case victims > 0 && room >= heaviest:
		s.Fatalf("%s evicted %d values for %v, and left room for %d; the heaviest weighed %d", call, victims, newcomer, room, heaviest)
	}
}

func (s *series) newKey() int {
	s.keys++
	return s.keys - 1
}

// drawKey favours the keys that are loading, and then the newest.
func (s *series) drawKey() int {
	if len(s.loading) > 0 && s.rng.IntN(2) == 0 {
		return oneOf(s.rng, s.loading...).value.key
	}
	return s.idleKey()
}

// idleKey returns a key that is not loading.
func (s *series) idleKey() int {
	key := s.keys - s.rng.IntN(oneOf(s.rng, 1, 8, 8, s.keys+1))
	if key < 0 || key == s.keys || slices.ContainsFunc(s.loading, func(l *slowLoad) bool { return l.value.key == key }) {
		return s.newKey()
	}
	return key
}

// drawValue returns a value that may weigh anything up to twice the capacity.
func (s *series) drawValue(key int) *parcel {
	p := s.ordinary(key)
	if s.opts.Weigh != nil && s.rng.IntN(2) == 0 {
		percent := oneOf[int64](s.rng, 1, 3, 5, 9, 20, 60, 100, 200)
		p.weight = max(1, min(s.cache.Capacity(), 20_000*s.unit)*percent/100)
	}
	return p
}

// overtake records a write to the keys that match.
func (s *series) overtake(match func(key int) bool) {
	for _, l := range s.loading {
		l.overtaken = l.overtaken || match(l.value.key)
	}
	for key := range s.failed {
		if match(key) {
			s.failed[key] = time.Time{}
		}
	}
}

func is(key int) func(int) bool { return func(k int) bool { return k == key } }

// fill adds ordinary values under new keys, often until the cache is full.
func (s *series) fill() string {
	n := min(s.room()/s.unit, 10_000)/oneOf[int64](s.rng, 1, 1, 3) + s.rng.Int64N(100)
	loaded := s.rng.IntN(4) == 0
	for range n {
		p := s.ordinary(s.newKey())
		if loaded {
			s.lookup(p)
		} else {
			s.cache.Set(p.key, s.enter(p))
		}
		s.judge("a write of a new key", p)
	}
	return fmt.Sprintf("%d new keys", n)
}

// lookup reads p's key, with an origin that gives p.
func (s *series) lookup(p *parcel) {
	old := s.holding(p.key)
	got, err := s.cache.Lookup(s.giving(p), p.key)
	until, hasFailed := s.failed[p.key]
	var right bool
	switch {
	case old != nil && !old.expiredFor(0):
		right = got.Value == old && got.Source == cortado.Hit
	case old == nil && time.Now().Before(until):
		right = errors.Is(err, kit.ErrDown)
	case err != nil:
		right = hasFailed && errors.Is(err, kit.ErrDown)
	case got.Source == cortado.Hit:
		right = old != nil && got.Value == old && !old.cut && !old.expiredFor(s.opts.ClockResolution)
	case got.Source == cortado.Stale: // it is backing off
		right = got.Value == old && hasFailed
	default:
		right = got.Value == p
	}
	if !right {
		s.Fatalf("at %v, Lookup(%d) = %+v, %v; the key had %#v, and a failure until %v", time.Now(), p.key, got, err, old, until)
	}
}

func (s *series) read() string {
	for range 1 + s.rng.IntN(10) {
		p := s.ordinary(s.idleKey())
		s.lookup(p)
		s.judge("Lookup", p)
	}
	return "Lookup"
}

func (s *series) write() string {
	p := s.drawValue(s.drawKey())
	s.overtake(is(p.key))
	s.enter(p)
	call := oneOf(s.rng, "Set", "Compute")
	if call == "Set" {
		s.cache.Set(p.key, p)
	} else {
		s.cache.Compute(p.key, func(*parcel, bool) (*parcel, cortado.Op) { return p, cortado.Store })
	}
	s.judge(call, p)
	return fmt.Sprintf("%s of %v", call, p)
}

// begin starts a load that stays in flight.
func (s *series) begin() string {
	l := &slowLoad{value: s.drawValue(s.idleKey()), result: make(chan error)}
	key, started := l.value.key, make(chan struct{})
	ctx := s.from(func(ctx context.Context, _ int) (*parcel, error) {
		close(started)
		select {
		case err := <-l.result:
			return l.value, err
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	})
	call := oneOf(s.rng, s.cache.Get, s.cache.Refresh)
	go func() { _, _ = call(ctx, key) }()
	synctest.Wait()
	select {
	case <-started:
		s.loading = append(s.loading, l)
	default: // it was a hit
	}
	return fmt.Sprintf("the start of a load of key %d", key)
}

// end lets a load in flight return.
func (s *series) end() string {
	if len(s.loading) == 0 {
		return s.begin()
	}
	i := s.rng.IntN(len(s.loading))
	l := s.loading[i]
	s.loading = slices.Delete(s.loading, i, i+1)
	key, err := l.value.key, oneOf(s.rng, nil, nil, nil, nil, kit.ErrDown, cortado.ErrNotFound)
	switch {
	case l.overtaken:
	case errors.Is(err, kit.ErrDown):
		s.failed[key] = time.Time{}
		if s.holding(key) == nil && s.opts.TTL == 0 { // or else an old value may have left only just now
			s.failed[key] = time.Now().Add(s.opts.ErrorTTL)
		}
	case err == nil:
		s.overtake(is(key))
		s.enter(l.value)
	default:
		s.overtake(is(key))
		s.doomKey(cortado.Invalidated, key)
	}
	l.result <- err
	synctest.Wait()
	call := fmt.Sprintf("a load of %v (error %v, overtaken %v)", l.value, err, l.overtaken)
	s.balance(call)
	s.judge(call, l.value)
	return call
}

func (s *series) invalidate() string {
	key := s.drawKey()
	s.overtake(is(key))
	s.doomKey(cortado.Invalidated, key)
	s.cache.Invalidate(key)
	return fmt.Sprintf("Invalidate(%d)", key)
}

// invalidateMany removes a tag's values, those of a predicate, or all. It may match nothing.
func (s *series) invalidateMany() string {
	tag := oneOf(s.rng, s.drawKey()%tagCount, tagCount)
	call := oneOf(s.rng, "InvalidateTag", "InvalidateFunc")
	if s.rng.IntN(12) == 0 {
		call = "InvalidateAll"
	}
	match := func(key int) bool { return key%tagCount == tag || call == "InvalidateAll" }
	s.overtake(match)
	s.doomWhere(cortado.Invalidated, match)
	for _, l := range s.loading {
		if key := l.value.key; match(key) && call != "InvalidateAll" {
			s.failed[key] = time.Time{} // these two judge only values, so a failure may still be remembered
		}
	}
	switch call {
	case "InvalidateTag":
		s.cache.InvalidateTag(strconv.Itoa(tag))
	case "InvalidateFunc":
		s.cache.InvalidateFunc(func(key int, _ *parcel) bool { return match(key) })
	default:
		s.cache.InvalidateAll()
	}
	return call
}

// expire ends a value's life, and reads its key a little later.
func (s *series) expire() string {
	p := s.holding(s.idleKey())
	if p == nil || p.expiredFor(0) {
		return s.read()
	}
	s.lookup(p) // which gives a coarse clock a reading from before the write
	kit.Advance(s.opts.ClockResolution / 3)
	if !p.expiredFor(0) {
		s.mu.Lock()
		p.deadline, p.cut = time.Now(), true
		if s.opts.StaleIfError == 0 {
			cause := cortado.Invalidated
			p.doom = &cause
		}
		s.mu.Unlock()
		s.cache.ExpireIn(p.key, 0)
	}
	kit.Advance(s.opts.ClockResolution / 3)
	s.judge("ExpireIn", nil)
	next := s.ordinary(p.key)
	s.lookup(next)
	s.judge("Lookup", next)
	return fmt.Sprintf("ExpireIn(%d, 0)", p.key)
}

func (s *series) resize() string {
	capacity := s.drawCapacity()
	if s.rng.IntN(8) == 0 {
		capacity = cortado.Unbounded
	}
	kit.Is(s.T, s.cache.Resize(capacity), nil)
	call := fmt.Sprintf("Resize(%d)", capacity)
	s.balance(call)
	var heaviest int64
	departures := s.takeDepartures()
	for _, d := range departures {
		heaviest = max(heaviest, d.weight)
	}
	if room := s.room(); len(departures) > 0 && room >= heaviest {
		s.Fatalf("%s removed %d values, and left room for %d; the heaviest weighed %d", call, len(departures), room, heaviest)
	}
	return call
}

func (s *series) wait() string {
	d := oneOf(s.rng, time.Millisecond, 400*time.Millisecond, 3*time.Second, 20*time.Second)
	kit.Advance(d)
	return fmt.Sprintf("a wait of %v", d)
}

// crowd has several goroutines use keys of their own at once, beside a scan and a Resize.
func (s *series) crowd() string {
	const callers, calls = 6, 150
	room := s.room()
	var wg sync.WaitGroup
	for range callers {
		var values []*parcel
		for range calls {
			key := s.newKey()
			values = append(values, s.ordinary(key), s.ordinary(key))
			room -= 2 * s.unit
		}
		wg.Go(func() { s.useAlone(values) })
	}
	wg.Go(func() { s.cache.InvalidateFunc(func(int, *parcel) bool { return false }) })
	if capacity := s.cache.Capacity(); capacity != cortado.Unbounded && s.rng.IntN(2) == 0 {
		wg.Go(func() {
			if err := s.cache.Resize(capacity + capacity/2); err != nil {
				s.Error(err)
			}
		})
	}
	wg.Wait()
	s.balance("a crowd")
	for _, d := range s.takeDepartures() {
		if d.cause == cortado.Evicted && room >= 0 {
			s.Fatalf("a crowd evicted %v, though all that it stored would have fitted", d.parcel)
		}
	}
	return "a crowd"
}

// useAlone loads each key of values, which come in pairs, and then replaces or invalidates it.
func (s *series) useAlone(values []*parcel) {
	for pair := range slices.Chunk(values, 2) {
		key := pair[0].key
		if got, err := s.cache.Get(s.giving(pair[0]), key); got != pair[0] {
			s.Errorf("Get(%d) = %v, %v; want %v", key, got, err, pair[0])
		}
		if key%4 == 0 {
			s.doomKey(cortado.Invalidated, key)
			s.cache.Invalidate(key)
		} else {
			s.cache.Set(key, s.enter(pair[1]))
		}
	}
}

// audit compares the values themselves, where balance compares their totals.
func (s *series) audit() string {
	seen := map[int]bool{}
	for key, p := range s.cache.All() {
		if held := s.holding(key); p != held || seen[key] {
			s.Fatalf("All yields %v (again: %v); want %v, once", p, seen[key], held)
		}
		seen[key] = true
	}
	for key, p := range s.held {
		if !seen[key] && !p.expiredFor(0) {
			s.Fatalf("All leaves out %v, which OnRemove has not heard of", p)
		}
	}
	return "All"
}

// Each value that enters leaves exactly once, with the right cause, and nothing is
// evicted for nothing.
func TestModelOfTheBooks(t *testing.T) {
	eachLedger(t, 1000, func(l *ledger) {
		l.opts.LoadTimeout = -1
		l.opts.Tags = func(key int, _ *parcel) []string { return []string{strconv.Itoa(key % tagCount)} }
		l.opts.ErrorTTL = oneOf(l.rng, 0, time.Hour)
		l.opts.TTL = oneOf(l.rng, 0, 0, 30*time.Second, time.Hour)
		if l.opts.TTL > 0 {
			l.opts.StaleIfError = oneOf(l.rng, 0, time.Minute)
		}
		l.open()
		s := &series{ledger: l, failed: map[int]time.Time{}}
		steps := []func() string{
			s.fill, s.fill, s.fill, s.read, s.read, s.write, s.write,
			s.begin, s.begin, s.begin, s.begin, s.begin, s.end, s.end, s.end, s.end,
			s.invalidate, s.invalidateMany, s.invalidateMany, s.expire, s.wait,
			func() string { return oneOf(l.rng, s.resize, s.resize, s.crowd, s.audit)() },
		}
		for range 150 {
			call := oneOf(l.rng, steps...)()
			s.balance(call)
			s.judge(call, nil)
		}
		s.audit()
	})
}
