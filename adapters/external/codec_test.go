package external_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

// decimal is a user's codec, which panics on 13.
type decimal struct{}

func (decimal) Marshal(n int) ([]byte, error) {
	if n == 13 {
		panic("unlucky")
	}
	return strconv.AppendInt(nil, int64(n), 10), nil
}

func (decimal) Unmarshal(data []byte) (int, error) { return must(strconv.Atoi(string(data))), nil }

func roundTrip[V any](t *testing.T, s store.Store, codec external.Codec[V], value V) {
	t.Helper()
	opts := external.Options[V]{Name: testserver.Name(), Store: s, Codec: codec}
	must(open(t, opts).Put(t.Context(), "k", value, external.Always))
	if got := must(open(t, opts).Get(t.Context(), "k")); !reflect.DeepEqual(got, value) {
		t.Errorf("%T gave %v, want %v", codec, got, value)
	}
}

func TestCodecs(t *testing.T) {
	testserver.EachStore(t, func(t *testing.T, s store.Store) {
		p := profile{7, "Ann", "ann@example.com", []string{"editor"}, time.Unix(1e9, 0).UTC()}
		roundTrip(t, s, nil, p)
		roundTrip(t, s, nil, (*profile)(nil))
		roundTrip(t, s, external.Gob[profile](), p)
		roundTrip(t, s, external.Gob[*profile](), &p)
		roundTrip(t, s, external.Raw(), []byte("\x00\r\n\xff"))
		roundTrip(t, s, external.Raw(), []byte{})
		roundTrip[int](t, s, decimal{}, 42)
	})
}

func TestJSONKeepsAValueOrRefusesIt(t *testing.T) {
	type (
		name   string
		hidden struct{ n int }
		sparse struct {
			N    []int `json:",omitempty"`
			memo int
		}
	)
	s := testserver.Memory(t)
	for _, text := range []string{"", "caf\xe9", "\xff\ufffd", "\ufffd", `\ufffd`, `{"bytes":"/w=="}`} {
		roundTrip(t, s, nil, text)
	}
	roundTrip(t, s, nil, []string{"\ufffd", `\ufffd`})
	roundTrip(t, s, nil, json.RawMessage(`"\ufffd"`))
	roundTrip(t, s, nil, struct{}{})
	roundTrip(t, s, nil, hidden{})
	roundTrip(t, s, nil, map[string]int{})
	must(external.JSON[sparse]().Marshal(sparse{N: []int{}, memo: 1}))
	if got := must(external.JSON[string]().Marshal("\xff")); string(got) != `{"bytes":"/w=="}` {
		t.Errorf("stored as %s", got)
	}
	if got, err := external.JSON[string]().Unmarshal([]byte(`{"ID":7}`)); err == nil {
		t.Errorf("another type's value was read as %q", got)
	}

	refuses(t, name("\xff"), "UTF-8")
	refuses(t, profile{Name: "caf\xe9"}, "UTF-8")
	refuses(t, map[string]int{"\xff": 1}, "UTF-8")
	refuses(t, hidden{1}, "no exported fields")
	refuses(t, &hidden{1}, "no exported fields")
}

func refuses[V any](t *testing.T, value V, why string) {
	t.Helper()
	_, err := open(t, external.Options[V]{}).Put(t.Context(), "k", value, external.Always)
	if !errors.Is(err, external.ErrCodec) || !strings.Contains(err.Error(), why) {
		t.Errorf("%T: got %v, want an error about %s", value, err, why)
	}
}

func TestValuesAreCopies(t *testing.T) {
	for _, mode := range []external.Mode{external.Direct, external.StableRead, external.Transactional} {
		ctx, _ := external.Begin(t.Context())
		c := open(t, external.Options[[]byte]{Mode: mode, Codec: external.Raw()})
		value := []byte("value")
		must(c.Put(ctx, "k", value, external.Always))
		clear(value)
		clear(must(c.Get(ctx, "k")))
		if got := must(c.Get(ctx, "k")); string(got) != "value" {
			t.Errorf("mode %d: got %q", mode, got)
		}
	}
}

func TestUnusableBytesAreAReportedMiss(t *testing.T) {
	inEachMode(t, func(f *fixture) {
		ns, s := keyspace.NewNamespace(f.opts.Name, ""), f.opts.Store
		plant := func(key string, damage func([]byte) []byte) {
			f.otherPut("k", "old")
			testserver.Plant(f, s, key, damage(must(s.Get(f.ctx, []string{key}))[0]))
		}
		newer := f.opts
		newer.SchemaVersion = 2
		for name, spoil := range map[string]func(){
			"foreign bytes": func() { plant(ns.Key("k"), func([]byte) []byte { return []byte("?") }) },
			"changed": func() {
				plant(ns.Key("k"), func(b []byte) []byte { return bytes.Replace(b, []byte("old"), []byte("odd"), 1) })
			},
			"cut short":      func() { plant(ns.Key("k"), func(b []byte) []byte { return b[:len(b)-1] }) },
			"later envelope": func() { plant(ns.Key("k"), func(b []byte) []byte { b[2]++; return b }) },
			"damaged head":   func() { plant(ns.Head(), func(b []byte) []byte { b[30]++; return b }) },
			"another schema": func() { must(open(f, newer).Put(f.ctx, "k", "v2", external.Always)) },
			"another type": func() {
				must(open(f, external.Options[int]{Name: f.opts.Name, Store: s}).Put(f.ctx, "k", 1, external.Always))
			},
		} {
			f.Log(name)
			spoil()
			_ = f.errs.Take()
			f.sees("k", miss)
			wantKind(f.T, f.errs.Take(), external.ErrCodec)
			f.loads("k", "mended", "mended", nil)
			f.commit()
			f.stored("k", "mended")
		}
	})
}

func TestCodecFailures(t *testing.T) {
	_, err := open(t, external.Options[func()]{}).Put(t.Context(), "k", func() {}, external.Always)
	wantKind(t, err, external.ErrCodec)

	f := newFixture(t, testserver.Memory(t), external.Direct)
	c := open(t, external.Options[int]{Name: f.opts.Name, Store: f.opts.Store, Codec: decimal{}, OnError: f.errs.Add})
	_, err = c.Put(f.ctx, "k", 13, external.Always)
	wantKind(t, err, external.ErrCodec)
	f.put("k", "not a number")
	_, err = c.Get(f.ctx, "k")
	wantKind(t, err, external.ErrNotFound)
	wantKind(t, f.errs.Take(), external.ErrCodec)
}

func TestOversizedValue(t *testing.T) {
	slow.WithoutRace(t)
	inEachMode(t, func(f *fixture) {
		largest := strings.Repeat("v", 1_000_000-len(`""`))
		f.put("k", largest)
		_, err := f.cache.Put(f.ctx, "k", largest+"v", external.Always)
		if wantKind(f.T, err, external.ErrTooLarge); !strings.Contains(err.Error(), "1000001 bytes, and MaxValueBytes is 1000000") {
			f.Errorf("got %v", err)
		}
		f.commit()
		f.stored("k", largest)
	})
	c := open(t, external.Options[[]byte]{Name: "big", Store: testserver.OneMemcached.Store(t), Codec: external.Raw(), MaxValueBytes: 4 << 20})
	_, err := c.Put(t.Context(), "k", make([]byte, 2<<20), external.Always)
	wantKind(t, err, external.ErrTooLarge)
}
