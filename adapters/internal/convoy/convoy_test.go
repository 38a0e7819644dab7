package convoy_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/convoy"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// taking returns a Convoy whose trips take d, and bring back their items.
func taking(d time.Duration) *convoy.Convoy[string, int, string] {
	return &convoy.Convoy[string, int, string]{Run: func(ctx context.Context, to string, items []int) string {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
		return fmt.Sprint(to, items)
	}}
}

func TestCallersShareOnlyATripThatHasNotLeft(t *testing.T) {
	// The second trip leaves when the first is back, or after 5 ms.
	for takes, want := range map[time.Duration]time.Duration{time.Millisecond: 2 * time.Millisecond, time.Hour: time.Hour + 5*time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			c, ctx, began := taking(takes), t.Context(), time.Now()
			c.Join(ctx, "a", 1)
			synctest.Wait()
			c.Join(ctx, "a", 2)
			c.Join(ctx, "b", 3)
			trip, place := c.Join(ctx, "a", 4)
			got, err := trip.Wait(ctx)
			kit.Equal(t, "the result", fmt.Sprint(got, " ", place, err, time.Since(began)), fmt.Sprint("a[2 4] 1 <nil> ", want))
		})
	}
}

func TestTripEndsWhenEveryCallerHasGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := taking(time.Hour)
		over, cancel := context.WithCancel(t.Context())
		cancel()
		first, _ := c.Join(over, "a", 0)
		synctest.Wait()
		trip, _ := c.Join(over, "a", 1)
		c.Join(over, "a", 2)
		_, _ = first.Wait(over)
		for _, ended := range []bool{false, true} {
			_, err := trip.Wait(over)
			kit.Is(t, err, context.Canceled)
			synctest.Wait()
			select {
			case <-trip.Back():
				kit.Equal(t, "it has ended", true, ended)
			default:
				kit.Equal(t, "it has ended", false, ended)
			}
		}
	})
}
