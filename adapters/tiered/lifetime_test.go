package tiered_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

func TestEachValueHasItsOwnLifetimeInEveryProcess(t *testing.T) {
	inBubble(t, func(f *fleet) {
		const month = 30 * 24 * time.Hour // far longer than a head lasts by default
		f.opts.TTL, f.opts.TTLFunc = 0, func(key, _ string) time.Duration {
			return map[string]time.Duration{"second": time.Second, "month": month, "set": 2 * time.Second}[key]
		}
		c, reader := f.process(), f.process()
		f.getsAll(c, "never@1", "second@1", "month@1")
		check(f, errors.Join(c.Set(f.Context(), "set", "set@1"), c.SetFor(f.Context(), "for", "for@1", 3*time.Second)))
		var elapsed time.Duration
		for _, step := range []struct {
			key string
			ttl time.Duration
		}{{"never", 0}, {"second", time.Second}, {"set", 2 * time.Second}, {"for", 3 * time.Second}, {"month", month}} {
			if step.ttl > 0 {
				time.Sleep(step.ttl - elapsed - 1)
				f.has(reader, step.key, step.key+"@1")
				time.Sleep(time.Nanosecond)
			}
			elapsed = step.ttl
			f.has(reader, step.key, "")
			f.has(c, step.key, "")
		}
		check(f, errors.Join(c.Set(f.Context(), "month", "v"), c.SetFor(f.Context(), "month", "v", 0)))
		f.has(reader, "month", "")
	})
}

func TestErrorTTLEndsWithAnyProcessesWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, testserver.Memory(t))
		f.opts.ErrorTTL = time.Minute
		c := f.process()
		f.loadsFail(errOrigin)
		for range 100 {
			f.fails(c, "k", errOrigin)
			time.Sleep(time.Second)
		}
		f.loaded("k", 2)
		check(t, f.process().Set(t.Context(), "k", "set"))
		f.gets(c, "k", "set")
	})
}
