package engine

import (
	"context"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/internal/timing"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The tables in these tests have int keys and values. A value is also its weight, if that is asked for.

func hashOf(key int) uint32 { return uint32(key) * 0x9e3779b1 }

func keyFor(key int) *entry.Header { return entry.NewKey(key, hashOf(key)) }

func entryFor(key, value int) *entry.Header { return entry.New(key, value, hashOf(key), false) }

func weighValue(e *entry.Header) int64 { return int64(entry.ValueOf[int, int](e)) }

func newTestTable(t *testing.T, opts Options) *Table {
	opts.SameKey = func(a, b *entry.Header) bool { return entry.KeyOf[int](a) == entry.KeyOf[int](b) }
	opts.SameValue = func(a, b *entry.Header) bool { return entry.ValueOf[int, int](a) == entry.ValueOf[int, int](b) }
	opts.Key = func(key *entry.Header) any { return entry.KeyOf[int](key) }
	opts.NewBlank = func(key *entry.Header) *entry.Header { return entryFor(entry.KeyOf[int](key), 0) }
	opts.LoadError = func(_ *entry.Header, err error) error { return err }
	opts.Report = func(error) {}
	opts.Clock = timing.New(nil, 0)
	opts.LoadTimeout = time.Minute
	opts.Rules.TTL = timing.Never
	table := New(opts)
	table.Start(nil)
	t.Cleanup(table.Close)
	return table
}

func (t *Table) fill(from, to, value int) {
	for key := from; key < to; key++ {
		t.Set(entryFor(key, value), Store)
	}
}

func (t *Table) countShards() (n int) {
	for range t.shards {
		n++
	}
	return n
}

// ask makes a lookup that misses, and begins a load that the test must end.
func (t *Table) ask(key int) *Lookup {
	k := new(Lookup)
	k.Begin(t.Bare(), hashOf(key), nil)
	k.Join(context.Background(), NewContext(key, hashOf(key)), Miss, func(*Load) {}, nil)
	return k
}

// valueOf returns key's stored value, or 0.
func (t *Table) valueOf(key int) int { return entry.ValueOf[int, int](t.find(keyFor(key))) }

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

func onRemove(fn func(key int)) Funcs {
	return Funcs{OnRemove: func(e *entry.Header, _ store.Cause) { fn(entry.KeyOf[int](e)) }}
}
