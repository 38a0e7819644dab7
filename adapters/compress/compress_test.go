package compress_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/compress"
	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/persist"
	"github.com/cortado-cache/cortado/adapters/tiered"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestMain(m *testing.M) { testserver.Main(m) }

func must[T any](value T, err error) T { return testserver.Must(value, err) }

func raw(opts compress.Options) external.Codec[[]byte] {
	return must(compress.New(external.Raw(), opts))
}

const headerSize = 15

func text(n int) []byte { return bytes.Repeat([]byte("a"), n) }

func TestOnlyLargeValuesThatShrinkAreCompressed(t *testing.T) {
	codec := raw(compress.Options{})
	noise := make([]byte, 5000)
	must(rand.NewChaCha8([32]byte{}).Read(noise))
	var cases sync.WaitGroup
	defer cases.Wait()
	for name, c := range map[string]struct {
		value   []byte
		changed bool
	}{
		"empty":                      {nil, false},
		"small":                      {text(1023), false},
		"large":                      {text(1024), true},
		"larger than the window":     {bytes.Repeat(noise, 500), true},
		"noise":                      {noise, false},
		"a zstd stream":              {must(zstd.NewWriter(nil)).EncodeAll(text(5000), nil), false},
		"what the codec itself gave": {must(codec.Marshal(text(5000))), true},
	} {
		cases.Go(func() {
			stored := must(codec.Marshal(c.value))
			if changed := !bytes.Equal(stored, c.value); changed != c.changed {
				t.Errorf("%s: stored changed: got %t, want %t", name, changed, c.changed)
			}
			if got, err := codec.Unmarshal(stored); err != nil || !bytes.Equal(got, c.value) {
				t.Errorf("%s: got %d bytes back, %v; want the %d that were stored", name, len(got), err, len(c.value))
			}
		})
	}
}

// These bytes never change, since they may be in a store or a file.
func TestGoldenValue(t *testing.T) {
	const golden = "5c2a4d1807000000636f727461646f" + "28b52ffd" + "2005" + "2b0000" + "61"
	kit.Equal(t, "the value", string(must(raw(compress.Options{}).Unmarshal(must(hex.DecodeString(golden))))), "aaaaa")
	stored := must(raw(compress.Options{}).Marshal(text(2000)))
	kit.Equal(t, "the header", hex.EncodeToString(stored[:headerSize+4]), golden[:2*(headerSize+4)])
}

func TestValueThatExpandsPastTheLimitIsRefused(t *testing.T) {
	const limit = 10_000
	strict, lax := raw(compress.Options{MaxBytes: limit}), raw(compress.Options{})
	atLimit := must(strict.Marshal(text(limit)))
	kit.Equal(t, "bytes at the limit", len(must(strict.Unmarshal(atLimit))), limit)
	_, err := strict.Marshal(text(limit + 1))
	kit.Is(t, err, external.ErrTooLarge)

	huge := must(lax.Marshal(text(8 << 20)))
	_, err = strict.Unmarshal(huge)
	kit.Is(t, err, external.ErrTooLarge)

	var unsized bytes.Buffer
	stream := must(zstd.NewWriter(&unsized, zstd.WithEncoderConcurrency(1)))
	must(stream.Write(text(8 << 20)))
	kit.Is(t, stream.Close(), nil)
	for name, stored := range map[string][]byte{
		"a second frame":       slices.Concat(atLimit, huge[headerSize:]),
		"a frame with no size": slices.Concat(huge[:headerSize], unsized.Bytes()),
		"cut short":            atLimit[:len(atLimit)-1],
		"only the header":      huge[:headerSize],
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		got, err := strict.Unmarshal(stored)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; err == nil || allocated > 2<<20 {
			t.Errorf("%s: got %d bytes and %v, with %d allocated; want an error and under 2 MiB", name, len(got), err, allocated)
		}
	}
}

func TestCodecThatOnlyReads(t *testing.T) {
	reader := raw(compress.Options{MinBytes: math.MaxInt})
	kit.Equal(t, "bytes written", len(must(reader.Marshal(text(5000)))), 5000)
	kit.Equal(t, "bytes read", len(must(reader.Unmarshal(must(raw(compress.Options{}).Marshal(text(5000)))))), 5000)
}

func TestBadOptions(t *testing.T) {
	for want, opts := range map[string]compress.Options{
		"compress: MinBytes":                 {MinBytes: -1},
		"compress: MaxBytes":                 {MaxBytes: -1},
		"compress: MaxBytes must be at most": {MaxBytes: 1 << 30},
	} {
		if _, err := compress.New[string](nil, opts); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestSharedCachesReadWhatWasStoredWithoutIt(t *testing.T) {
	ctx, codec := t.Context(), must(compress.New[string](nil, compress.Options{}))
	old, overLimit := string(text(5000)), string(text(2_000_000))
	opts := external.Options[string]{Name: testserver.Name(), Store: testserver.OneRedis.Store(t)}
	plain := must(external.New(opts))
	defer plain.Close()
	must(plain.Put(ctx, "old", old, external.Always))

	shared := must(tiered.New(nil, tiered.Options[string, string]{Name: opts.Name, Store: opts.Store, Codec: codec}))
	defer shared.Close()
	kit.Equal(t, "bytes of the old value", len(must(shared.Get(ctx, "old"))), len(old))
	kit.Is(t, shared.Set(ctx, "new", overLimit), nil) // MaxValueBytes counts the compressed bytes

	var errs testserver.Errors
	opts.OnError = errs.Add
	unaware := must(external.New(opts))
	defer unaware.Close()
	_, err := unaware.Get(ctx, "new")
	kit.Is(t, errs.Take(), external.ErrCodec)
	kit.Is(t, err, external.ErrNotFound)

	opts.Codec = codec
	aware := must(external.New(opts))
	defer aware.Close()
	kit.Equal(t, "bytes of the new value", len(must(aware.Get(ctx, "new"))), len(overLimit))
}

func TestSavedFileShrinksAndAnOlderOneIsRead(t *testing.T) {
	open := func() *cortado.Cache[string, string] {
		c := must(cortado.New(func(context.Context, string) (string, error) { return "", cortado.ErrNotFound }, cortado.Options[string, string]{}))
		t.Cleanup(func() { _ = c.Close() })
		return c
	}
	saved, value := open(), string(text(50_000))
	saved.Set("k", value)
	compressed := persist.Options[string, string]{Codec: must(compress.New[string](nil, compress.Options{}))}
	var before, after bytes.Buffer
	kit.Is(t, persist.SaveTo(&before, saved, persist.Options[string, string]{}), nil)
	kit.Is(t, persist.SaveTo(&after, saved, compressed), nil)
	if after.Len() > before.Len()/10 {
		t.Errorf("got a file of %d bytes, want a tenth of %d", after.Len(), before.Len())
	}
	for _, file := range []*bytes.Buffer{&before, &after} {
		restored := open()
		must(persist.RestoreFrom(file, restored, compressed))
		kit.Equal(t, "bytes restored", len(must(restored.Get(t.Context(), "k"))), len(value))
	}
}
