package storetest_test

import (
	"context"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/external/storetest"
)

// faults are mistakes that a store might make, by the check that must catch each.
var faults = map[string]func(*store.Write){
	"KeysAndValues": func(w *store.Write) { w.Key = w.Key[:min(len(w.Key), 200)] },
	"Conditions":    func(w *store.Write) { w.Prefix = nil },
	"OneWinner":     func(w *store.Write) { w.If = store.Always },
	"TTL":           func(w *store.Write) { w.TTL = min(w.TTL, 2*time.Second) / 4 },
}

type brokenStore struct {
	store.Store
	fault func(*store.Write)
}

func (s brokenStore) Set(ctx context.Context, writes []store.Write) ([]bool, error) {
	writes = slices.Clone(writes)
	for i := range writes {
		s.fault(&writes[i])
	}
	return s.Store.Set(ctx, writes)
}

// The suite fails its test, so it runs in a child process.
func TestCatchesBrokenStores(t *testing.T) {
	if fault := faults[os.Getenv("STORETEST_FAULT")]; fault != nil {
		storetest.Run(t, brokenStore{&mapStore{items: map[string]mapItem{}}, fault})
		return
	}
	for check := range faults {
		name := t.Name() + "/" + check
		cmd := exec.Command(os.Args[0], "-test.run", name)
		cmd.Env = append(os.Environ(), "STORETEST_FAULT="+check)
		if output, _ := cmd.CombinedOutput(); !strings.Contains(string(output), "--- FAIL: "+name) {
			t.Errorf("%s passed a broken store:\n%s", check, output)
		}
	}
}
