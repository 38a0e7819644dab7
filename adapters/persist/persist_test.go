package persist_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"
	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/persist"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	cache   = cortado.Cache[int, int]
	options = cortado.Options[int, int]
	plain   = persist.Options[int, int]
)

func build[K comparable, V any](t testing.TB, b kit.Backend, opts cortado.Options[K, V]) *cortado.Cache[K, V] {
	opts.Backend = kit.Factory[K, V](b)
	c, err := cortado.New(nil, opts)
	kit.Is(t, err, nil)
	t.Cleanup(func() { kit.Is(t, c.Close(), nil) })
	return c
}

func filled(t testing.TB, b kit.Backend, n int) *cache {
	c := build(t, b, options{Capacity: int64(n)})
	for key := range n {
		c.Set(key, key)
	}
	return c
}

func saved(t testing.TB, c *cache) []byte {
	var file bytes.Buffer
	kit.Is(t, persist.SaveTo(&file, c, plain{}), nil)
	return file.Bytes()
}

func restore(t testing.TB, file []byte, c *cache) int {
	n, err := persist.RestoreFrom(bytes.NewReader(file), c, plain{})
	kit.Is(t, err, nil)
	return n
}

func TestValuesKeepTheirAgeAndDeadline(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		path := filepath.Join(t.TempDir(), "cache")
		c := build(t, b, options{TTL: time.Hour, StaleIfError: time.Hour})
		c.Set(1, 10)
		c.SetFor(2, 20, 10*time.Minute) // expires during the downtime
		c.SetFor(3, 30, 5*time.Hour)
		c.SetFor(4, 40, time.Second) // is stale when saved
		kit.Advance(time.Minute)
		kit.Is(t, persist.Save(path, c, plain{}), nil)
		kit.Advance(9 * time.Minute)

		next := build(t, b, options{TTL: time.Hour, StaleIfError: time.Hour})
		n, err := persist.Restore(path, next, plain{})
		kit.Is(t, err, nil)
		kit.Equal(t, "restored", n, 2)
		for key, left := range map[int]time.Duration{1: 50 * time.Minute, 3: 290 * time.Minute} {
			got, _ := next.Peek(key)
			kit.Equal(t, "answer", got, cortado.Answer[int]{Value: 10 * key, Source: cortado.Hit, Age: 10 * time.Minute, ExpiresIn: left})
		}
		kit.Advance(110 * time.Minute)
		kit.Equal(t, "Len", next.Len(), 1)
	})
}

func TestRestoredValuesFollowTheNewCachesOtherRules(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		idle := options{TTL: time.Hour, IdleTTL: time.Minute, Tags: func(key, _ int) []string { return []string{fmt.Sprint(key)} }}
		c := build(t, b, idle)
		c.Set(1, 1)
		c.Set(2, 2)
		kit.Advance(20 * time.Second)
		next := build(t, b, idle)
		restore(t, saved(t, c), next)
		next.InvalidateTag("2")
		left := func() time.Duration { answer, _ := next.Peek(1); return answer.ExpiresIn }
		kit.Equal(t, "time left", left(), 40*time.Second)
		next.GetIfPresent(1)
		kit.Equal(t, "time left after a use", left(), time.Minute)
		kit.Equal(t, "Len", next.Len(), 1)

		endless := filled(t, b, 2)
		kit.Advance(time.Minute)
		next = build(t, b, options{TTL: time.Hour})
		restore(t, saved(t, endless), next)
		kit.Equal(t, "time left of a value that had no deadline", left(), 59*time.Minute)
	})
}

func TestValueSetForForeverStaysEndless(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		for name, opts := range map[string]options{
			"TTL":     {TTL: time.Minute},
			"TTLFunc": {TTLFunc: func(int, int) time.Duration { return time.Minute }},
			"IdleTTL": {TTL: time.Minute, IdleTTL: time.Hour},
		} {
			c := build(t, b, opts)
			c.SetFor(1, 1, cortado.Forever)
			c.Set(2, 2)
			c.ExpireIn(2, cortado.Forever)
			for range 2 { // restarts
				kit.Advance(2 * time.Minute)
				next := build(t, b, opts)
				kit.Equal(t, "restored with "+name, restore(t, saved(t, c), next), 2)
				want, _ := c.Peek(1)
				got, _ := next.Peek(1)
				kit.Equal(t, "answer with "+name, got, want)
				c = next
			}
		}
	})
}

func TestClockThatWentBackExtendsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := build(t, "adaptive", options{TTL: time.Minute})
		c.Set(1, 1)
		next := build(t, "adaptive", options{Clock: clock.NewMock()})
		restore(t, saved(t, c), next)
		got, _ := next.Peek(1)
		kit.Equal(t, "answer", got, cortado.Answer[int]{Value: 1, Source: cortado.Hit, ExpiresIn: time.Minute})
	})
}

func TestNothingNewerIsOverwrittenOrEvicted(t *testing.T) {
	kit.Each(t, func(t *testing.T, b kit.Backend) {
		file := saved(t, filled(t, b, 100))
		next := build(t, b, options{Capacity: 50, NotFoundTTL: time.Hour, RecordStats: true})
		var loading future.Promise[int]
		next.Set(1, -1)
		next.SetFuture(2, loading.Future())
		next.SetFuture(3, future.Failed[int](cortado.ErrNotFound))
		next.Set(1000, -1)
		kit.Equal(t, "restored", restore(t, file, next), 47)
		kit.Equal(t, "evicted", next.Stats().Evicted, 0)
		values := maps.Collect(next.All())
		kit.Equal(t, "values", fmt.Sprint(values[1], values[2], values[3], values[1000]), "-1 0 0 -1")
	})
}

func TestSmallerCacheGetsTheMostValuable(t *testing.T) {
	slow.WithoutRace(t)
	for _, c := range []struct {
		b         kit.Backend
		size, hot int
	}{{"adaptive", 1000, 100}, {"lru", 1000, 100}, {"ristretto", 1000, 100}, {"adaptive", 120_000, 48_000}} {
		synctest.Test(t, func(t *testing.T) {
			large := build(t, c.b, options{Capacity: int64(c.size)})
			for key := range c.size {
				if large.Set(key, key); key%(c.size/4) == c.size/4-1 {
					for hot := range c.hot {
						large.GetIfPresent(hot)
					}
				}
			}
			small := build(t, c.b, options{Capacity: int64(c.hot)})
			kit.Equal(t, "restored", restore(t, saved(t, large), small), c.hot)
			kept := 0
			for key := range small.All() {
				if key < c.hot {
					kept++
				}
			}
			if kept < c.hot*95/100 {
				t.Errorf("%+v: only %d of the hot keys were restored", c, kept)
			}
		})
	}
}

func TestLRUKeepsItsOrderAcrossARestart(t *testing.T) {
	next := build(t, "lru", options{Capacity: 10})
	restore(t, saved(t, filled(t, "lru", 10)), next)
	next.Set(10, 10)
	_, ok := next.Peek(0)
	kit.Equal(t, "the oldest is still there", ok, false)
}

func TestEveryCutOrChangedByteIsAnError(t *testing.T) {
	file, path := saved(t, filled(t, "adaptive", 5)), filepath.Join(t.TempDir(), "cache")
	variants := [][]byte{[]byte(`{"some": "other file"}`), append(bytes.Clone(file), 0)}
	for i := range file {
		changed := bytes.Clone(file)
		changed[i] ^= 1 << (i % 8)
		variants = append(variants, file[:i], changed)
	}
	for _, variant := range variants {
		kit.Is(t, os.WriteFile(path, variant, 0o600), nil)
		c := build(t, "adaptive", options{})
		if n, err := persist.Restore(path, c, plain{}); n != 0 || c.Len() != 0 || !errors.Is(err, persist.ErrDamaged) && !errors.Is(err, persist.ErrVersion) {
			t.Fatalf("%x restored %d values, with error %v", variant, n, err)
		}
		_, _ = persist.RestoreFrom(bytes.NewReader(variant), c, plain{})
		for key, value := range c.All() {
			kit.Equal(t, "value from a damaged stream", value, key)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	dir := t.TempDir()
	path, c := filepath.Join(dir, "cache"), filled(t, "adaptive", 5)
	_, err := persist.Restore(path, c, plain{})
	kit.Is(t, err, fs.ErrNotExist)
	kit.Is(t, persist.Save(path, c, plain{SchemaVersion: 2}), nil)

	type partlyHidden struct {
		ID     int
		tenant string
	}
	hidden := build(t, "adaptive", cortado.Options[partlyHidden, int]{})
	hidden.Set(partlyHidden{1, "a"}, 1)
	funcs := build(t, "adaptive", cortado.Options[int, func()]{})
	funcs.Set(1, func() {})
	closed := filled(t, "adaptive", 5)
	kit.Is(t, closed.Close(), nil)
	only := func(_ int, err error) error { return err }
	for want, err := range map[string]error{
		"schema version 2":   only(persist.Restore(path, c, plain{})),
		"decoding the value": only(persist.Restore(path, build(t, "adaptive", cortado.Options[int, []int]{}), persist.Options[int, []int]{SchemaVersion: 2})),
		"not a regular file": only(persist.Restore(dir, c, plain{})),
		"must not be nil":    only(persist.Restore(path, nil, plain{})),
		"must not be empty":  persist.Save("", c, plain{}),
		"come back the same": persist.Save(path, hidden, persist.Options[partlyHidden, int]{}),
		"encoding a value":   persist.Save(path, funcs, persist.Options[int, func()]{}),
		"closed":             persist.Save(path, closed, plain{}),
		"panic":              persist.Save(path, c, plain{Codec: hooked(func() { panic("broken") })}),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want one that says %q", err, want)
		}
	}
	n, err := persist.Restore(path, build(t, "adaptive", options{}), plain{SchemaVersion: 2})
	kit.Is(t, err, nil)
	kit.Equal(t, "values in the file after those failures", n, 5)
	files, _ := os.ReadDir(dir)
	kit.Equal(t, "files", len(files), 1)
}

// hooked is the JSON codec, with a call before each value is encoded.
type hooked func()

func (h hooked) Marshal(value int) ([]byte, error) {
	h()
	return external.JSON[int]().Marshal(value)
}

func (hooked) Unmarshal(data []byte) (int, error) { return external.JSON[int]().Unmarshal(data) }

func TestOldFileIsWholeAndWritersRunWhileSaving(t *testing.T) {
	slow.WithoutRace(t)
	dir := t.TempDir()
	path, leftover := filepath.Join(dir, "cache"), filepath.Join(dir, "cache.saving-1")
	kit.Is(t, os.WriteFile(path, saved(t, filled(t, "adaptive", 5)), 0o644), nil)
	kit.Is(t, os.WriteFile(leftover, nil, 0o600), nil)
	kit.Is(t, os.Chtimes(leftover, time.Time{}, time.Now().Add(-2*time.Hour)), nil)
	c, calls := filled(t, "adaptive", 40_000), 0
	kit.Is(t, persist.Save(path, c, plain{Codec: hooked(func() {
		if calls++; calls%13_000 == 0 {
			c.Set(1, 1)
			n, _ := persist.Restore(path, build(t, "adaptive", options{}), plain{})
			kit.Equal(t, "values that a kill would leave", n, 5)
		}
	})}), nil)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the file is %v, with error %v", info, err)
	}
	_, err := os.Stat(leftover)
	kit.Is(t, err, fs.ErrNotExist)
	n, err := persist.Restore(path, build(t, "adaptive", options{Capacity: 40_000}), plain{})
	kit.Is(t, err, nil)
	kit.Equal(t, "restored", n, 40_000)
}

func TestSaverSavesEachPeriodAndAtClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "later")
		path, c := filepath.Join(dir, "cache"), build(t, "adaptive", options{})
		var errs kit.Log[error]
		saver, err := persist.SaveEvery(time.Minute, path, c, plain{OnError: errs.Add})
		kit.Is(t, err, nil)
		inFile := func() int {
			n, _ := persist.Restore(path, build(t, "adaptive", options{}), plain{})
			return n
		}
		c.Set(1, 1)
		kit.Advance(time.Minute)
		kit.Is(t, errors.Join(errs.Items()...), fs.ErrNotExist)
		kit.Is(t, os.Mkdir(dir, 0o700), nil)
		kit.Advance(time.Minute)
		kit.Equal(t, "values", inFile(), 1)
		c.Set(2, 2)
		kit.Is(t, saver.Close(), nil)
		c.Set(3, 3)
		kit.Advance(time.Hour)
		kit.Is(t, saver.Close(), nil)
		kit.Equal(t, "values", inFile(), 2)
	})
}

// golden is format 1. Every later release must read it, so it never changes.
const golden = "636f727461646f0001000000" + // the magic, and the format
	"03000000fec2452a48070023d43de5" + // the header
	"3c00000064bc40fb428187b5c30380cab5ee01000000000007226e65776572220200ff" + // the best: newer,
	"8087b5c3030080c0e285e36880c0e285e36800000007226f6c64657222036f6e6510194475" + // and older
	"02000000466800f74502eca04ce5" // the end

func TestGoldenBytes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := persist.Options[string, []byte]{Codec: external.Raw(), SchemaVersion: 7}
		c := build(t, "lru", cortado.Options[string, []byte]{})
		c.SetFor("older", []byte("one"), time.Hour)
		kit.Advance(1500 * time.Millisecond)
		c.Set("newer", []byte{0, 0xff})
		var file bytes.Buffer
		kit.Is(t, persist.SaveTo(&file, c, opts), nil)
		kit.Equal(t, "file", hex.EncodeToString(file.Bytes()), golden)

		next := build(t, "adaptive", cortado.Options[string, []byte]{})
		_, err := persist.RestoreFrom(hex.NewDecoder(strings.NewReader(golden+"not read")), next, opts)
		kit.Is(t, err, nil)
		older, _ := next.Peek("older")
		newer, _ := next.Get(context.Background(), "newer")
		kit.Equal(t, "values", fmt.Sprintf("%s %v %v %x", older.Value, older.Age, older.ExpiresIn, newer), "one 1.5s 59m58.5s 00ff")
	})
}

// BenchmarkMillion reports, beside the time, the most heap that a call needed of its own.
func BenchmarkMillion(b *testing.B) {
	const entries = 1_000_000
	path, c := filepath.Join(b.TempDir(), "cache"), filled(b, "adaptive", entries)
	b.Run("save", func(b *testing.B) {
		for b.Loop() {
			kit.Is(b, persist.Save(path, c, plain{}), nil)
		}
		before, most, calls := kit.Heap(), int64(0), 0
		kit.Is(b, persist.Save(path, c, plain{Codec: hooked(func() {
			if calls++; calls%100_000 == 0 {
				most = max(most, kit.Heap()-before)
			}
		})}), nil)
		b.ReportMetric(float64(most)/1e6, "MB")
	})
	b.Run("restore into half", func(b *testing.B) {
		for b.Loop() {
			next := build(b, "adaptive", options{Capacity: entries / 2})
			n, err := persist.Restore(path, next, plain{})
			kit.Is(b, errors.Join(err, next.Close()), nil)
			kit.Equal(b, "restored", n, entries/2)
		}
	})
	b.Run("restore", func(b *testing.B) {
		for b.Loop() {
			next := build(b, "adaptive", options{Capacity: entries})
			n, err := persist.Restore(path, next, plain{})
			kit.Is(b, errors.Join(err, next.Close()), nil)
			kit.Equal(b, "restored", n, entries)
		}
	})
}
