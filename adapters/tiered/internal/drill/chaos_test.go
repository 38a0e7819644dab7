//go:build unix

package drill

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

// TestChaos has five processes read and write through each store's faults, and
// through being killed and frozen themselves. No read may fail, or be staler than
// docs/tiered.md says. After each fault the processes must share loads again.
func TestChaos(t *testing.T) {
	if *chaosFor == 0 {
		t.Skip("run `make chaos`")
	}
	programs := map[string]string{"oldest": buildMember(t), "newest": buildWithNewestClient(t)}
	for _, s := range []struct {
		name    string
		build   func(*testing.T, *rand.Rand) scene
		clients []string // of go-redis
	}{
		{"address", oneAddress, []string{"oldest", "newest"}},
		{"sentinel", sentinel, []string{"oldest", "newest"}},
		{"cluster", cluster, []string{"oldest", "newest"}},
		{"memcached", memcached, []string{"oldest"}},
	} {
		for _, client := range s.clients {
			t.Run(s.name+"-"+client, func(t *testing.T) {
				t.Parallel()
				random := rand.New(rand.NewPCG(*seed, 0))
				c := newChaos(t, s.build(t, random), programs[client])
				c.run(random, *chaosFor)
				failed, stale := c.judge()
				complaints := append(failed, stale...)
				for _, complaint := range complaints[:min(len(complaints), 10)] {
					t.Error(complaint)
				}
			})
		}
	}
}

// TestChaosNeedsEachSafeguard shows that TestChaos can fail. With a safeguard taken out, one
// failover behind one address must give reads that are too stale.
func TestChaosNeedsEachSafeguard(t *testing.T) {
	if *chaosFor == 0 {
		t.Skip("run `make chaos`")
	}
	for name, without := range map[string]struct {
		program string
		store   object
	}{
		"replica check": {buildWithNewestClient(t), object{"NoReplicaCheck": true}},
		"replay":        {buildWithNewestClient(t, withoutReplay(t)), nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(*seed, 0))
			c := newChaos(t, oneAddress(t, random), without.program)
			c.config["Store"] = without.store
			c.run(random, time.Nanosecond)
			if _, stale := c.judge(); len(stale) == 0 {
				t.Errorf("no read was too stale without the %s, want some", name)
			}
		})
	}
}

func newChaos(t *testing.T, s scene, program string) *chaos {
	return &chaos{T: t, scene: s, program: program, origin: newOrigin(t, 5*time.Millisecond)}
}

const groups, keysInGroup = 40, 5

func keyOf(group, n int) string { return fmt.Sprint("g", group, "/", n) }

type chaos struct {
	*testing.T
	scene
	program string
	origin  *origin
	seats   [5]seat

	mu     sync.Mutex // guards the fields below until the run has ended
	reads  []event
	writes []event
	spells []spell
}

// A seat holds a member. Calls hold its lock for reading, and are kept away while the member is harmed.
type seat struct {
	sync.RWMutex
	*member
}

// An event is a read that gave a version of a key, or a write that made one.
type event struct {
	by           *member
	key          string
	version      int
	began, ended time.Time
	err          error
}

// A spell is the time for which a fault lasted.
type spell struct {
	fault
	began, ended time.Time
}

func (c *chaos) start(i int) {
	config := maps.Clone(c.config)
	// The TTL outlasts the run, so that it cannot cover for a lost invalidation.
	cache := object{"Name": "chaos", "TTL": time.Hour, "Lease": time.Second}
	if i >= 3 {
		cache["RefreshAfter"], cache["MaxLoads"] = 40*time.Second, 16
	}
	if i == 4 && c.calm == message { // without messages it would add to the bound
		cache["HeadTTL"] = 100 * time.Millisecond
	}
	config["Origin"], config["Deadline"], config["Cache"] = c.origin.url, 3*time.Second, cache
	c.seats[i].member = startMember(c.T, c.program, config)
}

// run brings on the scene's faults in turn, and begins none once d has passed.
func (c *chaos) run(random *rand.Rand, d time.Duration) {
	for i := range c.seats {
		c.start(i)
	}
	ctx, stop := context.WithCancel(c.Context())
	var traffic sync.WaitGroup
	defer traffic.Wait()
	defer stop()
	repeat := func(id int, every time.Duration, act func(*rand.Rand, *member)) {
		traffic.Go(func() {
			for random := rand.New(rand.NewPCG(*seed, uint64(id))); ctx.Err() == nil; time.Sleep(every) {
				if s := &c.seats[random.IntN(len(c.seats))]; s.TryRLock() {
					act(random, s.member)
					s.RUnlock()
				}
			}
		})
	}
	for id := range 10 {
		repeat(2+id, 15*time.Millisecond, c.read)
	}
	repeat(1, 50*time.Millisecond, c.write)
	time.Sleep(3 * time.Second) // a fault can do little harm to a cold cache

	for n, began := 0, time.Now(); n == 0 || time.Since(began) < d; n++ {
		s := spell{fault: c.faults[n%len(c.faults)], began: time.Now()}
		s.run()
		s.ended = time.Now()
		c.mu.Lock()
		c.spells = append(c.spells, s)
		c.mu.Unlock()
		time.Sleep(retry) // a writer that is killed while it owes a write takes it along
		c.sharesLoads(n)
		c.harmMember(n, random.IntN(len(c.seats)))
	}
}

func (c *chaos) sharesLoads(round int) {
	tries := 0
	testserver.Eventually(c, "the processes share loads", func() bool {
		tries++
		for n := range 10 { // enough to touch every server
			key := fmt.Sprint("probe/", round, "-", tries, "-", n)
			for i := range c.seats {
				must(c.seats[i].call("get", key, ""))
			}
			if c.origin.loadsOf(key) != 1 {
				return false
			}
		}
		return true
	})
}

func (c *chaos) harmMember(round, i int) {
	c.seats[i].Lock()
	defer c.seats[i].Unlock()
	if round%2 == 0 {
		c.seats[i].Kill()
		c.start(i)
	} else {
		resume := c.seats[i].Pause()
		time.Sleep(2 * time.Second)
		resume()
		time.Sleep(slack) // for the messages that have piled up
	}
}

func (c *chaos) read(random *rand.Rand, m *member) {
	e := event{by: m, key: keyOf(random.IntN(groups), random.IntN(keysInGroup)), began: time.Now()}
	var value string
	if value, e.err = m.call("get", e.key, ""); e.err == nil {
		e.version, e.err = strconv.Atoi(value)
	}
	e.ended = time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reads = append(c.reads, e)
}

// write changes one key at the origin, and then tells the cache in one of the four ways.
func (c *chaos) write(random *rand.Rand, m *member) {
	group := random.IntN(groups)
	e := event{by: m, key: keyOf(group, random.IntN(keysInGroup)), began: time.Now()}
	e.version = c.origin.change(e.key)
	op, subject := "invalidate", e.key
	switch n := random.IntN(400); {
	case n == 0:
		op = "all"
	case n < 40:
		op, subject = "tag", fmt.Sprint("g", group)
	case n < 160:
		op = "set"
	}
	_, e.err = m.call(op, subject, strconv.Itoa(e.version))
	e.ended = time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writes = append(c.writes, e)
}

// allowed returns for how long after w a read by reader may miss it, and under which rule.
func (c *chaos) allowed(w event, reader *member) (limit time.Duration, rule string) {
	limit, rule = c.calm, "calm"
	loses := false
	for _, s := range c.spells {
		if w.ended.Before(s.began.Add(-slack)) || w.began.After(s.ended.Add(retry)) {
			continue
		}
		limit, rule, loses = s.stale, s.name, s.loses
		if w.err != nil {
			limit, rule = s.ended.Add(retry).Sub(w.ended)+c.calm, s.name+", the write failed"
		}
	}
	if reader == w.by && !loses {
		return 0, "the writer itself"
	}
	return limit + slack, rule
}

// judge returns a complaint about each read that failed, and each that was too stale.
func (c *chaos) judge() (failed, stale []string) {
	written, failedWrites := map[string][]event{}, 0
	for _, w := range c.writes {
		written[w.key] = append(written[w.key], w)
		if w.err != nil {
			failedWrites++
		}
	}
	worst, slowest := map[string]time.Duration{}, time.Duration(0)
	for _, r := range c.reads {
		slowest = max(slowest, r.ended.Sub(r.began))
		if r.err != nil {
			failed = append(failed, fmt.Sprintf("%s: a read of %s failed: %v", r.began.Format(time.StampMilli), r.key, r.err))
			continue
		}
		for _, w := range written[r.key][r.version:] { // those that it missed
			late := r.began.Sub(w.ended)
			if limit, rule := c.allowed(w, r.by); late > limit {
				stale = append(stale, fmt.Sprintf("%s: %s was at version %d, %v after version %d was written; the limit is %v (%s)",
					r.began.Format(time.StampMilli), r.key, r.version, late, w.version, limit, rule))
			} else if late > 0 {
				worst[rule] = max(worst[rule], late)
			}
		}
	}
	c.Logf("%d faults, %d reads (the slowest %v, %d failed, %d too stale), %d writes (%d failed)",
		len(c.spells), len(c.reads), slowest.Round(time.Millisecond), len(failed), len(stale), len(c.writes), failedWrites)
	for _, rule := range slices.Sorted(maps.Keys(worst)) {
		c.Logf("stalest read, %s: %v", rule, worst[rule].Round(time.Millisecond))
	}
	if len(failed)+len(stale) > 0 {
		for _, s := range c.spells {
			c.Logf("%s: %s to %s", s.name, s.began.Format(time.StampMilli), s.ended.Format(time.StampMilli))
		}
	}
	return failed, stale
}
