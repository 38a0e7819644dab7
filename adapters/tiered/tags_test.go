package tiered_test

import (
	"errors"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestOwedTagSparesOtherKeys(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.Tags = byInitial
		f.getsAll(f.process(), "a@1", "b@1")
		c, spy := f.spiedProcess()
		f.change()
		spy.Intercept(func(writes []store.Write, forward func() error) error {
			if len(writes) > 0 && writes[0].Key == f.keys().Head() {
				return testserver.ErrDown
			}
			return forward()
		})
		if err := c.InvalidateTag(f.Context(), "a"); !errors.Is(err, external.ErrNetwork) {
			f.Fatalf("got %v", err)
		}
		f.getsAll(c, "a@2", "b@1")
	})
}

// byKey gives each key a tag of its own.
func byKey(key, _ string) []string { return []string{key} }

func (f *fleet) invalidateTags(c *cache, tags ...string) {
	f.Helper()
	for _, tag := range tags {
		check(f, c.InvalidateTag(f.Context(), tag))
	}
}

func TestEntriesOlderThanTheLogTakeOneReadEach(t *testing.T) {
	slow.WithoutRace(t)
	t.Parallel()
	nodes := testserver.Cluster(t)
	f := newFleet(t, testserver.RedisCluster.Connect(t, testserver.Addrs(nodes...)...))
	f.opts.StoreTimeout, f.opts.HeadTTL, f.opts.Tags, f.opts.LoadAll = 20*time.Second, time.Minute, byKey, f.loadAll
	keys, writer := numbered("k", 1500), f.process()
	must(writer.GetAll(t.Context(), keys))
	f.invalidateTags(writer, numbered("unrelated", keyspace.LogSize+1)...)
	check(t, writer.Close())

	reader := f.subscribed(f.opts.Store)
	for _, node := range nodes {
		node.Do(t, "config", "resetstat")
	}
	f.change()
	for _, key := range keys {
		f.gets(reader, key, key+"@1")
	}
	for _, node := range nodes {
		if reads := node.Calls(t, "mget"); reads < 400 || reads > 600 {
			t.Errorf("a node of three had %d reads, want about 500", reads)
		}
	}
}

// Entries of every age are judged rightly, whether the archive has their time, has lost it or never had it.
func TestArchiveAgreesWithWhatWasInvalidated(t *testing.T) {
	slow.WithoutRace(t)
	synctest.Test(t, func(t *testing.T) {
		shared := testserver.Memory(t)
		f := newFleet(t, shared)
		f.opts.HeadTTL, f.opts.Tags = time.Minute, byKey
		writer, random := f.process(), rand.New(rand.NewPCG(1, 2))
		keys, stored := numbered("k", 400), map[string]bool{}
		for round := range 40 { // the archive wraps around
			for range keyspace.LogSize + 1 {
				key := keys[random.IntN(len(keys))]
				if random.IntN(8) == 0 {
					check(t, writer.Set(t.Context(), key, "v"))
					stored[key] = true
				}
				key = keys[random.IntN(len(keys))]
				if random.IntN(8) > 0 {
					key = "unrelated"
				}
				f.invalidateTags(writer, key)
				stored[key] = false
			}
			if round == 20 {
				testserver.Evict(t, shared, "cortado:1:"+f.opts.Name+"::l:10")
			}
			if round%4 == 3 {
				found := must(open(t, nil, f.opts).GetAll(t.Context(), keys))
				for _, key := range keys {
					if _, got := found[key]; got != stored[key] {
						t.Fatalf("in round %d, %s was found: got %t, want %t", round, key, got, stored[key])
					}
				}
			}
		}
	})
}

func TestMarkOutlastsOnlyTheEntriesThatHaveItsTag(t *testing.T) {
	server := testserver.Redis(t)
	f := newFleet(t, testserver.OneRedis.Connect(t, server.Addr))
	f.opts.StoreTimeout, f.opts.TTL, f.opts.Tags = 20*time.Second, time.Second, byKey
	c, _ := f.deafProcess()
	lasts := func(tag string) time.Duration {
		return time.Duration(server.Do(t, "ttl", f.keys().Tag(keyspace.HashTag(tag))).(int64)) * time.Second
	}
	const century = 100 * 365 * 24 * time.Hour
	check(t, c.SetFor(t.Context(), "forever", "v", cortado.Forever))
	must(c.GetAll(t.Context(), numbered("k", 20)))
	check(t, c.Set(t.Context(), "set", "v"))
	f.invalidateTags(c, "invalidated")
	if got := lasts("forever"); got < century {
		t.Errorf("the mark of the lasting entry has %v, want over a century", got)
	}
	f.invalidateTags(c, "forever")
	for _, tag := range append(numbered("k", 20), "set", "invalidated", "forever") {
		if got := lasts(tag); got < time.Second || got > 21*time.Minute {
			t.Errorf("the mark of %s has %v, want about 20 minutes", tag, got)
		}
	}
}
