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
	held := l.begin(Key{ID: "held"})
	for i := range 10_000 {
		l.begin(Key{ID: strconv.Itoa(i)})
		if i%500 == 0 {
			runtime.GC()
		}
	}
	if n := len(l.histories); n > 2000 {
		t.Errorf("the ledger has %d histories, and at most 501 were alive at once", n)
	}
	l.clear(Key{ID: "held"})
	kit.Equal(t, "standing", held.standing(), cleared)
}
