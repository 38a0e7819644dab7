package resource

import (
	"runtime"
	"strconv"
	"testing"

	"github.com/cortado-cache/cortado/backends/backendtest"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestDefaultBackendKeepsTheContract(t *testing.T) { backendtest.Run(t, newByExpiry) }

func TestLedgerForgetsOnlyWhatNothingHolds(t *testing.T) {
	var l ledger
	held := l.historyOf(Key{ID: "held"})
	for i := range 10_000 {
		l.historyOf(Key{ID: strconv.Itoa(i)})
	}
	size := func() (n int) {
		for range l.histories.Range {
			n++
		}
		return n
	}
	for tries := 0; size() > 1 && tries < 1000; tries++ {
		runtime.GC()
	}
	kit.Equal(t, "histories", size(), 1)
	kit.Equal(t, "the one that is held", l.historyOf(Key{ID: "held"}), held)
}
