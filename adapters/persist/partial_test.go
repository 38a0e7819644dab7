package persist_test

import (
	"bytes"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/persist"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func says(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("error = %v, want one that says %q", err, part)
		}
	}
}

// spoilsOnlyItself checks that bad is left out of a save and named, and that good is kept.
func spoilsOnlyItself[V any](good, bad V, why string) func(*testing.T) {
	return func(t *testing.T) {
		var opts persist.Options[string, V]
		path := filepath.Join(t.TempDir(), "cache")
		inFile := func() int {
			n, err := persist.Restore(path, build(t, "adaptive", cortado.Options[string, V]{}), opts)
			kit.Is(t, err, nil)
			return n
		}
		c := build(t, "adaptive", cortado.Options[string, V]{})
		for i := range 10 {
			c.Set(fmt.Sprint(i), good)
		}
		c.Set("spoilt", bad)
		err := persist.Save(path, c, opts)
		kit.Is(t, err, persist.ErrPartial)
		says(t, err, `key "spoilt"`, why, "1 could not be saved, and the other 10 were")
		kit.Equal(t, "values in the file", inFile(), 10)

		c.InvalidateFunc(func(key string, _ V) bool { return key != "spoilt" })
		err = persist.Save(path, c, opts)
		says(t, err, `key "spoilt"`, why, "none of 1")
		kit.IsNot(t, err, persist.ErrPartial) // nothing was saved
		kit.Equal(t, "values in the old file", inFile(), 10)
	}
}

// oneWay can be written as text, and not read.
type oneWay struct{ N int }

func (o oneWay) MarshalText() ([]byte, error) {
	if o.N < 0 {
		panic("negative")
	}
	return fmt.Append(nil, o.N), nil
}

func TestValueThatCannotComeBackSpoilsOnlyItself(t *testing.T) {
	type (
		result struct {
			At  time.Time
			Err error
		}
		inner    struct{ N int }
		embedded struct{ *inner }
		chain    struct{ Next *chain }
	)
	var long *chain
	for range 10_001 {
		long = &chain{long}
	}
	nan := math.NaN()
	const unreadable = "cannot be read back"
	t.Run("NaN", spoilsOnlyItself(new(float64), &nan, "NaN"))
	t.Run("error", spoilsOnlyItself(&result{}, &result{Err: kit.ErrDown}, unreadable))
	t.Run("interface in a map", spoilsOnlyItself(nil, &map[string][]fmt.Stringer{"a": {netip.IPv6Loopback()}}, unreadable))
	t.Run("no unmarshaler", spoilsOnlyItself(nil, &oneWay{1}, unreadable))
	t.Run("panic", spoilsOnlyItself(nil, &oneWay{-1}, "negative"))
	t.Run("embedded pointer", spoilsOnlyItself(&embedded{}, &embedded{&inner{1}}, unreadable))
	t.Run("too deep", spoilsOnlyItself(&chain{}, long, unreadable))
}

func TestKeyThatCannotComeBackSpoilsOnlyItself(t *testing.T) {
	c := build(t, "adaptive", cortado.Options[any, int]{})
	c.Set("text", 1)
	for key := range 1000 { // each would come back as a float64
		c.Set(key, 1)
	}
	var stream bytes.Buffer
	err := persist.SaveTo(&stream, c, persist.Options[any, int]{})
	kit.Is(t, err, persist.ErrPartial)
	says(t, err, "1000 could not be saved")
	kit.Equal(t, "entries named", strings.Count(err.Error(), "does not come back"), 3)
	n, err := persist.RestoreFrom(&stream, build(t, "adaptive", cortado.Options[any, int]{}), persist.Options[any, int]{})
	kit.Is(t, err, nil)
	kit.Equal(t, "restored", n, 1)
}

func TestStreamOfNothingButOmissionsIsNotWhole(t *testing.T) {
	c := build(t, "adaptive", cortado.Options[string, *float64]{})
	infinite := math.Inf(1)
	c.Set("a", &infinite)
	var stream bytes.Buffer
	says(t, persist.SaveTo(&stream, c, persist.Options[string, *float64]{}), "none of 1")
	_, err := persist.RestoreFrom(&stream, c, persist.Options[string, *float64]{})
	kit.Is(t, err, persist.ErrDamaged)
}

// An earlier release saved values that it could not read.
func TestValueThatCannotBeDecodedSpoilsOnlyItself(t *testing.T) {
	path := filepath.Join(t.TempDir(), "cache")
	c := build(t, "lru", cortado.Options[int, []byte]{})
	for key, text := range []string{`1`, `{}`, `3`} {
		c.Set(key, []byte(text))
	}
	kit.Is(t, persist.Save(path, c, persist.Options[int, []byte]{Codec: external.Raw()}), nil)
	n, err := persist.Restore(path, build(t, "adaptive", options{}), plain{})
	kit.Is(t, err, persist.ErrPartial)
	says(t, err, `entry 2, with key "1"`, "decoding the value", path)
	kit.Equal(t, "restored", n, 2)
}

func TestSaveWritesTheTargetOfALink(t *testing.T) {
	dir := t.TempDir()
	at := func(name string) string { return filepath.Join(dir, name) }
	kit.Is(t, os.MkdirAll(at("volume/deep"), 0o700), nil)
	for link, target := range map[string]string{
		"cache": at("second"), "second": "mount/../file", "mount": "volume/deep",
		"loop": "loop", "astray": "nowhere/file",
	} {
		if err := os.Symlink(target, at(link)); err != nil {
			t.Skip(err)
		}
	}
	for size := 1; size <= 2; size++ { // the target is missing, and then it is there
		kit.Is(t, persist.Save(at("cache"), filled(t, "adaptive", size), plain{}), nil)
		n, err := persist.Restore(at("volume/file"), build(t, "adaptive", options{}), plain{})
		kit.Is(t, err, nil)
		kit.Equal(t, "values in the target", n, size)
	}
	says(t, persist.Save(at("loop"), filled(t, "adaptive", 1), plain{}), "loop")
	says(t, persist.Save(at("astray"), filled(t, "adaptive", 1), plain{}), "nowhere")
	for _, link := range []string{"cache", "second", "loop", "astray"} {
		_, err := os.Readlink(at(link))
		kit.Is(t, err, nil)
	}
}
