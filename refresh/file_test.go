package refresh_test

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/refresh"
)

// A watched file holds a JSON list of one number.
type watched struct {
	t      *testing.T
	value  *refresh.Value[int]
	errs   kit.Log[error]
	parses int
}

func watch(t *testing.T, path string) *watched {
	w := &watched{t: t}
	var err error
	w.value, err = refresh.File(time.Minute, path, func(data []byte) (int, error) {
		w.parses++
		var list [1]int
		err := json.Unmarshal(data, &list)
		return list[0], err
	}, options{OnError: w.errs.Add})
	kit.Is(t, err, nil)
	t.Cleanup(func() { kit.Is(t, w.value.Close(), nil) })
	return w
}

// next checks what a read gives one period from now.
func (w *watched) next(want int) {
	w.t.Helper()
	kit.Advance(time.Minute)
	got, err := w.value.Get(w.t.Context())
	kit.Is(w.t, err, nil)
	kit.Equal(w.t, "value", got, want)
}

func write(t *testing.T, path, text string) {
	kit.Is(t, os.WriteFile(path, []byte(text), 0o600), nil)
}

func TestFileKeepsTheLastGoodValueAndSaysWhy(t *testing.T) {
	for why, damage := range map[string]func(*testing.T, string){
		"reading":            func(t *testing.T, path string) { kit.Is(t, os.Remove(path), nil) },
		"empty":              func(t *testing.T, path string) { write(t, path, "") },
		"unexpected end":     func(t *testing.T, path string) { write(t, path, "[2") },
		"invalid character":  func(t *testing.T, path string) { write(t, path, "two") },
		"the limit is":       func(t *testing.T, path string) { kit.Is(t, os.Truncate(path, 257<<20), nil) },
		"not a regular file": func(t *testing.T, path string) { _, _ = os.Remove(path), os.Mkdir(path, 0o700) },
	} {
		synctest.Test(t, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "config")
			write(t, path, "[1]")
			w := watch(t, path)
			w.next(1)
			damage(t, path)
			w.next(1)
			if got := w.errs.Items()[0].Error(); !strings.Contains(got, why) || !strings.Contains(got, path) {
				t.Errorf("reported %q, want the path and %q", got, why)
			}
			_ = os.Remove(path)
			write(t, path, "[3]")
			w.next(3)
		})
	}
}

func TestFileThatWasNeverGoodIsAnError(t *testing.T) {
	_, err := watch(t, filepath.Join(t.TempDir(), "missing")).value.Get(t.Context())
	kit.Is(t, err, os.ErrNotExist)
}

func TestFileFollowsARenameAndASymlinkSwap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		path, staged, target := filepath.Join(dir, "config"), filepath.Join(dir, "staged"), filepath.Join(dir, "target")
		write(t, path, "[1]")
		w := watch(t, path)
		w.next(1)
		w.next(1)
		kit.Equal(t, "parses of one content", w.parses, 1)

		write(t, staged, "[2]")
		kit.Is(t, os.Rename(staged, path), nil)
		w.next(2)
		for want, text := range []string{"[0]", "[1]"} {
			write(t, target+text, text)
			kit.Is(t, os.Symlink(target+text, staged), nil)
			kit.Is(t, os.Rename(staged, path), nil)
			w.next(want)
		}
	})
}

func TestParseErrorNeverMeansAbsent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "value")
		write(t, path, "good")
		v, err := refresh.File(time.Minute, path, func(data []byte) (int, error) {
			if string(data) != "good" {
				return 0, fmt.Errorf("no such profile: %w", refresh.ErrNotFound)
			}
			return 1, nil
		}, options{OnError: func(error) {}})
		kit.Is(t, err, nil)
		defer v.Close()
		w := &watched{t: t, value: v}
		w.next(1)
		write(t, path, "bad")
		w.next(1)
	})
}

func TestUntouchedFileIsNoChange(t *testing.T) {
	type config struct {
		hook  func() int
		limit float64
	}
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "value")
		write(t, path, "1")
		var changes kit.Log[int]
		v, err := refresh.File(time.Minute, path, func(data []byte) (config, error) {
			return config{func() int { return len(data) }, math.NaN()}, nil
		}, refresh.Options[config]{Background: true, OnChange: func(c config) { changes.Add(c.hook()) }})
		kit.Is(t, err, nil)
		defer v.Close()
		kit.Advance(5 * time.Minute)
		write(t, path, "22")
		kit.Advance(5 * time.Minute)
		kit.Equal(t, "changes", fmt.Sprint(changes.Items()), "[1 2]")
	})
}
