package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

func TestFullRedis(t *testing.T) {
	server := testserver.Redis(t)
	f := newFleet(t, user(t, server))
	f.opts.StoreTimeout = 20 * time.Second
	f.eachWrite(func(f *fleet, write func(*cache, string) error) {
		writer, reader := f.subscribed(f.opts.Store), f.subscribed(f.opts.Store)
		f.getsAll(reader, "k@1", "other@1")
		testserver.Eventually(t, "the tag has a mark", func() bool {
			return server.Do(t, "exists", f.keys().Tag(keyspace.HashTag("k"))) == int64(1)
		})
		defer server.Fill(t)()

		f.opts.TTL *= 10 // so that the head is due renewal
		f.gets(f.process(), "other", "other@1")
		f.loaded("other", 1)

		f.change()
		check(t, write(writer, "k"))
		f.comesToGet(reader, "k", "k@2")
		f.gets(f.process(), "k", "k@2")

		_ = f.errs.Take()
		check(t, writer.Invalidate(t.Context(), "never stored"))
		for _, key := range numbered("new", 10) {
			f.gets(reader, key, key+"@2")
		}
		f.reported(store.ErrFull)
		large := strings.Repeat("x", 2000)
		if err := writer.Set(t.Context(), "other", large); !errors.Is(err, store.ErrFull) || errors.Is(err, external.ErrTimeout) {
			t.Errorf("Set gave %v", err)
		}
		f.comesToGet(reader, "other", "other@2")
		if stats := fmt.Sprint(reader.StoreStats().OpenBreakers, writer.StoreStats().OwedWrites); stats != "0 0" {
			t.Errorf("open breakers and owed writes: %s", stats)
		}
	})
}

func TestProcessNeverGoesBackToAnOlderValue(t *testing.T) {
	server := testserver.Redis(t)
	// The local copy is refreshed, or it is gone before each read.
	for _, localTTL := range []time.Duration{0, time.Second} {
		clk := clock.NewMock()
		f := newFleet(t, testserver.OneRedis.Connect(t, server.Addr))
		f.opts.Clock, f.opts.StoreTimeout, f.opts.RefreshAfter, f.opts.LocalTTL = clk, 20*time.Second, time.Minute, localTTL
		var loads atomic.Int64
		c := open(t, func(context.Context, string) (string, error) {
			return strings.Repeat("x", 2000*int(loads.Add(1))), nil // each is too large to take the place of the first
		}, f.opts)
		answers := []int{len(must(c.Get(t.Context(), "k"))) / 2000}
		empty := server.Fill(t)
		for range 4 {
			clk.Add(time.Minute)
			last := answers[len(answers)-1]
			testserver.Eventually(t, "the answer changes", func() bool { return len(must(c.Get(t.Context(), "k")))/2000 != last })
			answers = append(answers, len(must(c.Get(t.Context(), "k")))/2000)
		}
		if !slices.IsSorted(answers) {
			t.Errorf("with LocalTTL %v it answered with the versions %v, want them in order", localTTL, answers)
		}
		f.reported(store.ErrFull)
		empty()
	}
}
