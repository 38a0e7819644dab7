package tiered_test

import (
	"cmp"
	"errors"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

func TestManyWritesShareTheirRoundTrips(t *testing.T) {
	f := newFleet(t, testserver.OneRedis.Store(t))
	f.opts.StoreTimeout = 20 * time.Second
	writer, reader := f.subscribed(f.opts.Store), f.subscribed(f.opts.Store)
	keys, values := numbered("k", 1000), map[string]string{}
	for _, key := range keys {
		values[key] = key + "@set"
	}
	f.gets(reader, "k999", "k999@1")
	for _, write := range []struct {
		name  string
		do    func() error
		calls uint64
		left  map[string]string
	}{
		{"SetMany", func() error { return writer.SetMany(t.Context(), values) }, 6, values},
		{"InvalidateMany", func() error { return writer.InvalidateMany(t.Context(), append(keys, keys...)) }, 5, nil},
	} {
		before := writer.StoreStats().Calls
		check(t, write.do())
		if calls := writer.StoreStats().Calls - before; calls != write.calls {
			t.Errorf("%s took %d calls of the store, want %d", write.name, calls, write.calls)
		}
		if got := must(open(t, nil, f.opts).GetAll(t.Context(), keys)); !maps.Equal(got, write.left) {
			t.Errorf("after %s the store has %d values, want the %d that were set", write.name, len(got), len(write.left))
		}
		f.comesToGet(reader, "k999", cmp.Or(write.left["k999"], "k999@1"))
	}
}

func TestSetManyStoresWhatItCanAndInvalidatesTheRest(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.opts.MaxValueBytes, f.opts.Tags = 20, byInitial
		c := f.process()
		f.getsAll(c, "a@1", "b@1", "large@1")
		f.change()
		err := c.SetMany(f.Context(), map[string]string{"a": "a@set", "b": "b@set", "large": strings.Repeat("x", 21)})
		if !errors.Is(err, external.ErrTooLarge) {
			f.Errorf("got %v, want %v", err, external.ErrTooLarge)
		}
		check(f, errors.Join(c.InvalidateTag(f.Context(), "b"), c.SetMany(f.Context(), nil), c.InvalidateMany(f.Context(), nil)))
		f.getsAll(c, "a@set", "b@2", "large@2")
	})
}

func TestManyWritesThatMissTheStoreAreMadeUp(t *testing.T) {
	inBubble(t, func(f *fleet) {
		c, spy := f.spiedProcess()
		f.getsAll(c, "a@1", "b@1", "c@1", "d@1", "kept@1")
		f.change()
		spy.Intercept(testserver.Down)
		for _, err := range []error{c.SetMany(f.Context(), map[string]string{"a": "v", "b": "v"}), c.InvalidateMany(f.Context(), []string{"c", "d"})} {
			if !errors.Is(err, external.ErrNetwork) {
				f.Errorf("got %v, want %v", err, external.ErrNetwork)
			}
		}
		spy.Intercept(nil)
		time.Sleep(3 * time.Second)
		f.getsAll(f.process(), "a@2", "b@2", "c@2", "d@2", "kept@1")
	})
}
