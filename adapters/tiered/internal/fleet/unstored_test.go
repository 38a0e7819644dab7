package fleet

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestEntryOlderThanAnUnstoredLoadIsOfNoUse(t *testing.T) {
	inBubble(t, func(t *testing.T, start func() *process) {
		p, other := start(), start()
		for _, key := range []string{"changed", "same", "written since"} {
			kit.Is(t, other.set(key, "old"), nil)
		}
		time.Sleep(time.Second)
		p.NoteUnstored(ns.Key("changed"), p.Now(), []byte("new"))
		p.NoteUnstored(ns.Key("same"), p.Now(), []byte("old"))
		p.NoteUnstored(ns.Key("written since"), p.Now().Add(time.Hour), []byte("new")) // whatever the clocks say
		kit.Is(t, other.set("written since", "set"), nil)
		synctest.Wait()

		says(t, p.ask("same")(), "found:old")
		says(t, p.ask("written since")(), "found:set")
		changed := p.ask("changed")()
		says(t, changed, "behind lease")
		changed.Lease.Finish(Result{Failed: true})()
		kit.Equal(t, "after a failure, for this process and another", fmt.Sprintf("%q %q", p.stored("changed"), other.stored("changed")), `"" "old"`)
	})
}

func TestUnstoredLoadsAreBounded(t *testing.T) {
	f := New(Options{Namespace: ns})
	for i := range maxUnstored + 10 {
		f.NoteUnstored(fmt.Sprint(i), 1, nil)
	}
	kit.Equal(t, "loads remembered", len(f.unstored.byKey), maxUnstored)
}
