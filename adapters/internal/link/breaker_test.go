package link_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/link"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestBreakerOpensAfterFailuresInARow(t *testing.T) {
	inBubble(t, func(f *fixture) {
		server := f.link.ServerOf("a")
		for _, answer := range []error{nil, store.ErrFull, store.ErrTooLarge} {
			f.fail("a", errDown)
			for range breakAfter - 1 {
				kit.Is(f, f.get(f.Context(), "a"), errDown)
			}
			f.fail("a", answer)
			kit.Is(f, f.get(f.Context(), "a"), answer)
		}
		f.fail("a", errDown)
		for range breakAfter {
			kit.Equal(f, "skipped", server.Skipped(), false)
			kit.Is(f, f.get(f.Context(), "a"), errDown)
		}
		f.takeCalls()
		kit.Is(f, f.get(f.Context(), "a"), link.ErrSkipped)
		kit.Is(f, f.get(link.PastBreaker(f.Context()), "a1"), errDown)
		kit.Is(f, f.get(f.Context(), "b"), nil)
		kit.Equal(f, "the calls", fmt.Sprint(f.takeCalls()), "[a1 b]")
		kit.Equal(f, "calls of OnBreak", f.opened.Load(), 1)
		kit.Equal(f, "open breakers", f.link.Stats().OpenBreakers, 1)
	})
}

func TestOnlyAnAnswerClosesABreaker(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.fail("a", errDown)
		for range breakAfter {
			_ = f.get(f.Context(), "a")
		}
		f.link.Probe(f.Context())
		f.fail("a", nil)
		time.Sleep(time.Hour)
		kit.Equal(f, "skipped after a failed probe and an hour", f.link.AnySkipped(), true)
		answered := time.Now()
		f.link.Probe(f.Context())
		kit.Equal(f, "skipped after a probe", f.link.AnySkipped(), false)
		kit.Equal(f, "troubled until the answer", f.link.ServerOf("a").TroubledSince(answered), true)
		kit.Equal(f, "troubled after it", f.link.ServerOf("a").TroubledSince(answered.Add(1)), false)
	})
}

func TestCallersWhoGiveUpAndMessagesOpenNoBreaker(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.hang("a")
		f.fail("b", errDown)
		for range 10 {
			ctx, cancel := context.WithTimeout(f.Context(), time.Millisecond)
			kit.Is(f, f.get(ctx, "a"), link.ErrTimeout)
			cancel()
			kit.Is(f, f.link.Publish(f.Context(), "b", "news"), errDown)
		}
		kit.Equal(f, "skipped", f.link.AnySkipped(), false)
		kit.Equal(f, "the silence", f.link.ServerOf("a").Silence(), 10*time.Millisecond)
	})
}
