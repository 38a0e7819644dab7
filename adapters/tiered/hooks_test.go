package tiered_test

import (
	"context"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
)

func TestSlowOnErrorHoldsNoCallerPastItsTime(t *testing.T) {
	inBubble(t, func(f *fleet) {
		keys := numbered("k", 500)
		for _, key := range keys {
			testserver.Plant(f, f.opts.Store, f.keys().Key(key), []byte("junk"))
		}
		f.opts.OnError = func(error) { <-f.Context().Done() }
		c := f.process()
		ctx, cancel := context.WithTimeout(f.Context(), 100*time.Millisecond)
		defer cancel()
		must(c.GetAll(ctx, keys))
		testserver.Plant(f, f.opts.Store, f.keys().Tag(keyspace.HashTag("any")), []byte("junk"))
		f.takes(0, time.Second, func() { must(f.process().GetAll(f.Context(), keys)) })
	})
}

func TestOnRemoveMayCloseTheCache(t *testing.T) {
	inBubble(t, func(f *fleet) {
		var c *cache
		f.opts.OnRemove = func(string, string, cortado.Cause) { _ = c.Close() }
		c = f.process()
		f.gets(c, "k", "k@1")
		check(f, c.Close())
		f.fails(c, "k", tiered.ErrClosed)
	})
}
