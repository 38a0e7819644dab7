package persist_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/persist"
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/lru"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// bothWays restores data into a new cache from a stream, and into another from a file.
func bothWays(t *testing.T, data []byte, opts options, check func(way string, c *cache, restored int)) {
	c := build(t, "lru", opts)
	check("stream", c, restore(t, data, c))

	path := filepath.Join(t.TempDir(), "cache")
	kit.Is(t, os.WriteFile(path, data, 0o600), nil)
	c = build(t, "lru", opts)
	n, err := persist.Restore(path, c, plain{})
	kit.Is(t, err, nil)
	check("file", c, n)
}

func TestRestoreLeavesNoRoomUnused(t *testing.T) {
	slow.WithoutRace(t)
	// The heavy values are the newest, so they come first, and make the light ones seem not to fit.
	const light, heavy = 40_000, 33_000
	opts := options{Capacity: light + 10*heavy, Weigh: func(_, weight int) int64 { return int64(weight) }}
	c := build(t, "lru", opts)
	for key := range light + heavy {
		c.Set(key, 1+9*min(1, key/light))
	}
	data := saved(t, c)
	bothWays(t, data, opts, func(way string, _ *cache, restored int) {
		kit.Equal(t, "restored from a "+way, restored, light+heavy)
	})

	opts.Capacity -= light * 3 / 4
	bothWays(t, data, opts, func(way string, c *cache, _ int) {
		kit.Equal(t, "weight from a "+way, c.Stats().Weight, opts.Capacity)
		old := 0
		for key := range c.All() {
			if key < light/2 {
				old++
			}
		}
		kit.Equal(t, "values of the older half from a "+way, old, 0)
	})
}

func TestValuesThatSeemNotToFitGetTheRoomOfExpiredOnes(t *testing.T) {
	slow.WithoutRace(t)
	synctest.Test(t, func(t *testing.T) {
		const lasting, brief = 5000, 20_000
		c := build(t, "lru", options{Capacity: cortado.Unbounded})
		for key := range lasting + brief + 1<<15 {
			if key >= lasting && key < lasting+brief {
				c.SetFor(key, key, time.Second)
			} else {
				c.Set(key, key)
			}
		}
		data := saved(t, c)
		kit.Advance(time.Minute)
		bothWays(t, data, options{Capacity: lasting + 1<<15}, func(way string, _ *cache, restored int) {
			kit.Equal(t, "restored from a "+way, restored, lasting+1<<15)
		})
	})
}

func TestStreamTooLongToSetAsideLosesNothingSilently(t *testing.T) {
	slow.WithoutRace(t)
	// The values that take the most bytes weigh the least, and come last.
	const light, heavy = 1200, 1 << 15
	codecs := persist.Options[int, []byte]{Codec: external.Raw()}
	opts := cortado.Options[int, []byte]{Capacity: light + 1000*heavy, Weigh: func(key int, _ []byte) int64 {
		return int64(1 + 999*min(1, key/light))
	}}
	c, page := build(t, "lru", opts), make([]byte, 64<<10)
	for key := range light {
		c.Set(key, page)
	}
	for key := range heavy {
		c.Set(light+key, nil)
	}
	stream := bytes.NewBuffer(make([]byte, 0, 80<<20))
	kit.Is(t, persist.SaveTo(stream, c, codecs), nil)
	n, err := persist.RestoreFrom(bytes.NewReader(stream.Bytes()), build(t, "lru", opts), codecs)
	kit.Is(t, err, nil)
	kit.Equal(t, "restored into the same capacity", n, light+heavy)

	opts.Capacity--
	_, err = persist.RestoreFrom(bytes.NewReader(stream.Bytes()), build(t, "lru", opts), codecs)
	kit.Is(t, err, persist.ErrPartial)
}

func TestSmallerCacheGetsTheNewestFromAUsersBackend(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, err := cortado.New(nil, options{Backend: func(o backends.Options[int, int]) (backends.Backend[int, int], error) {
			inner, err := lru.New(o)
			return struct{ backends.Backend[int, int] }{inner}, err
		}})
		kit.Is(t, err, nil)
		defer c.Close()
		for key := range 3 {
			c.Set(key, key)
			kit.Advance(time.Second)
		}
		c.GetIfPresent(0)
		small := build(t, "lru", options{Capacity: 1})
		restore(t, saved(t, c), small)
		_, ok := small.Peek(2)
		kit.Equal(t, "the newest was restored", ok, true)
	})
}
