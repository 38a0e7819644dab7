package fleet

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func keyWrite(name string) owedWrite { return owedWrite{subject: subject{name: name}} }

func TestTryRemovesOnlyWhatWasOwedBeforeIt(t *testing.T) {
	b := newBacklog("head")
	owe := func(name string) {
		b.oweWrite(keyWrite(name))
		b.oweMessage(name)
	}
	owe("once")
	owe("twice")
	upTo := b.lastSerial()
	owe("twice")
	for _, name := range []string{"once", "twice"} {
		b.removeWrite(upTo, name)
		b.removeMessages(upTo, name)
	}
	left := b.since(0)
	kit.Equal(t, "the writes and messages", fmt.Sprint(len(left.keys), left.messages), "1 [twice]")
	kit.Equal(t, "covered", fmt.Sprint(b.covers("once"), b.covers("twice")), "false true")
}

func TestFullBacklogBecomesOneItemAboutEverything(t *testing.T) {
	b := newBacklog("head")
	for i := range maxBacklog + 1 {
		b.oweWrite(keyWrite(fmt.Sprint(i)))
		b.oweMessage(fmt.Sprint(i))
		b.oweRelease(release{})
	}
	left := b.since(0)
	kit.Equal(t, "the items", fmt.Sprint(len(left.keys), left.messages, len(left.releases)), "1 [head] 10000")
	kit.Equal(t, "any key is covered", b.covers("any"), true)
}

func TestReplayDoesNotHideANewWrite(t *testing.T) {
	b := newBacklog("head")
	b.oweWrite(keyWrite("k"))
	b.oweWrite(owedWrite{subject: subject{name: "k"}, replay: true})
	kit.Equal(t, "it counts as a replay", b.since(0).keys[0].replay, false)
}

func TestOwedEntryIsNotReadAndIsRetried(t *testing.T) {
	inBubble(t, func(t *testing.T, start func() *process) {
		p, other := start(), start()
		kit.Is(t, p.set("k", "old"), nil)
		p.spy.Intercept(testserver.Down)
		kit.Is(t, p.Invalidate(t.Context(), ns.Key("k")), testserver.ErrDown)
		synctest.Wait()
		p.spy.Intercept(nil)
		says(t, p.ask("k")(), "unknown")
		kit.Equal(t, "the value before the retry", other.stored("k"), "old")
		drops := len(other.dropped.Items())
		time.Sleep(time.Second)
		kit.Equal(t, "the value after it", other.stored("k"), "")
		kit.Equal(t, "what the other then dropped", fmt.Sprint(other.dropped.Items()[drops:]), "["+ns.Key("k")+"]")
		kit.Equal(t, "the backlog is empty", p.backlog.empty(), true)
	})
}
