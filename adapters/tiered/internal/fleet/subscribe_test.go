package fleet

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestGapDropsEverythingAndReplaysTheLastThirtySeconds(t *testing.T) {
	inBubble(t, func(t *testing.T, start func() *process) {
		p := start()
		write := func(key string) {
			kit.Is(t, errors.Join(p.set(key+" set", "v"), p.Invalidate(t.Context(), ns.Key(key))), nil)
		}
		gap := func() string {
			before := len(p.dropped.Items())
			(&listener{Fleet: p.Fleet, tried: func() {}}).ready()
			synctest.Wait()
			return fmt.Sprint(p.dropped.Items()[before:])
		}
		write("early")
		time.Sleep(20 * time.Second)
		write("late")
		time.Sleep(20 * time.Second)
		for range 2 { // the Set has survived, and so is left alone
			kit.Equal(t, "what was dropped", gap(), fmt.Sprint([]string{ns.Head(), ns.Key("late")}))
		}
		time.Sleep(20 * time.Second)
		kit.Equal(t, "what was dropped later", gap(), fmt.Sprint([]string{ns.Head()}))
	})
}

func TestLookKeepsNoCopyAcrossADrop(t *testing.T) {
	inBubble(t, func(t *testing.T, start func() *process) {
		p := start()
		_, ifCurrent := Look(t.Context(), p.Fleet, []Miss[string]{p.miss(t.Context(), "k")})
		kept := 0
		ifCurrent(func() { kept++ })
		kit.Is(t, start().Invalidate(t.Context(), ns.Key("k")), nil)
		synctest.Wait()
		ifCurrent(func() { kept++ })
		kit.Equal(t, "copies kept", kept, 1)
	})
}
