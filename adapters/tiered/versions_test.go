package tiered_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external"
)

func TestTagsThatADeployAddsApplyToOlderEntries(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.getsAll(f.process(), "a@1", "a2@1", "b@1")
		f.opts.Tags = byInitial
		c := f.process()
		f.getsAll(c, "a@1", "b@1")
		f.change()
		check(f, c.InvalidateTag(f.Context(), "a"))
		f.getsAll(c, "a@2", "b@1")
		f.getsAll(f.process(), "b@1")
		f.churn(c)
		f.getsAll(f.process(), "a2@2")
	})
}

func TestAlternatingSchemasAreReportedOnceInAWhile(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		clk := clock.NewMock()
		f.opts.Clock, f.opts.LocalTTL = clk, time.Nanosecond
		old, _ := f.deafProcess()
		f.opts.SchemaVersion, f.opts.OnError = 2, func(error) {}
		next, _ := f.deafProcess()
		alternate := func() {
			check(f, next.Set(f.Context(), "k", "k@1"))
			clk.Add(time.Nanosecond)
			f.gets(old, "k", "k@1")
		}
		for range 20 {
			alternate()
		}
		clk.Add(10 * time.Second)
		alternate()
		reports := strings.Split(f.errs.Take().Error(), "\n")
		if len(reports) != 2 || !strings.HasSuffix(reports[1], "schema version 2, want 0 (and 19 more like it in 10s)") {
			f.Errorf("got %q", reports)
		}
	})
}

// unreadable is the codec of a version that cannot read what others have stored.
type unreadable struct{ external.Codec[string] }

func (unreadable) Unmarshal([]byte) (string, error) { return "", errors.ErrUnsupported }

func TestCanaryThatStoresNothingLeavesTheOldEntry(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.opts.Tags = byInitial
		old := f.opts
		for version, differ := range map[string]func(){
			"schema": func() { f.opts.SchemaVersion = 2 },
			"codec":  func() { f.opts.Codec = unreadable{external.JSON[string]()} },
		} {
			for result, prepare := range unstored {
				key := version + " " + result
				f.gets(open(f, f.load, old), key, key+"@1")
				differ()
				want := prepare(f)
				finish := f.hold(f.process(), key, want)
				f.gets(open(f, f.load, old), key, key+"@1")
				if _, err := finish(); !errors.Is(err, want) {
					f.Errorf("%s: the canary got %v, want %v", key, err, want)
				}
				f.opts = old
				f.gets(f.process(), key, key+"@1")
				f.loaded(key, 2)
			}
		}
	})
}

func TestCanaryDoesNotBringBackAnInvalidatedEntry(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.eachWrite(func(f *fleet, write func(*cache, string) error) {
			old := f.process()
			f.gets(old, "k", "k@1")
			canary := f.opts
			canary.SchemaVersion = 2
			finish := f.hold(open(f, f.load, canary), "k", errOrigin)
			f.change()
			check(f, write(old, "k"))
			_, _ = finish()
			f.gets(f.process(), "k", "k@2")
		})
	})
}
