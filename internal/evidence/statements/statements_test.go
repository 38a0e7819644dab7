//go:build cgo

package statements

import (
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	_ "github.com/mattn/go-sqlite3"
	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/adapters/borrow"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type options = borrow.Options[string, *sql.Stmt]

// A database is SQLite with a cache of its statements, and a record of their lives.
type database struct {
	cache            *borrow.Cache[string, *sql.Stmt]
	prepared, closed kit.Log[*sql.Stmt]
}

func newDatabase(t *testing.T, opts options) *database {
	db, err := sql.Open("sqlite3", filepath.Join(t.TempDir(), "test.db"))
	kit.Is(t, err, nil)
	t.Cleanup(func() { kit.Is(t, db.Close(), nil) })
	db.SetMaxOpenConns(4)
	db.SetMaxIdleConns(4)
	_, err = db.Exec("CREATE TABLE numbers (n INTEGER); INSERT INTO numbers VALUES (100)")
	kit.Is(t, err, nil)

	d := new(database)
	opts.OnError = func(err error) { t.Error(err) }
	d.cache, err = borrow.New(func(ctx context.Context, query string) (*sql.Stmt, error) {
		stmt, err := db.PrepareContext(ctx, query)
		if err == nil {
			d.prepared.Add(stmt)
		}
		return stmt, err
	}, func(stmt *sql.Stmt) error {
		defer d.closed.Add(stmt)
		return stmt.Close()
	}, opts)
	kit.Is(t, err, nil)
	return d
}

func plus(n int) string { return fmt.Sprintf("SELECT n + %d FROM numbers", n) }

func run(stmt *sql.Stmt) (n int, err error) {
	err = stmt.QueryRow().Scan(&n)
	return n, err
}

func isClosed(t *testing.T, stmt *sql.Stmt) {
	t.Helper()
	if _, err := run(stmt); err == nil || !strings.Contains(err.Error(), "statement is closed") {
		t.Fatalf("error = %v, want a closed statement", err)
	}
}

func TestBorrowedStatementOutlivesItsCache(t *testing.T) {
	d := newDatabase(t, options{})
	if _, _, err := d.cache.Get(t.Context(), "SELECT n FROM nowhere"); err == nil || !strings.Contains(err.Error(), "no such table") {
		t.Fatalf("error = %v, want SQLite's", err)
	}
	stmt, release, err := d.cache.Get(t.Context(), plus(1))
	kit.Is(t, err, nil)
	kit.Is(t, d.cache.Close(), nil)
	n, err := run(stmt)
	kit.Is(t, err, nil)
	kit.Equal(t, "result", n, 101)
	release()
	isClosed(t, stmt)
}

func TestNoStatementIsClosedInUseOrLeftOpen(t *testing.T) {
	for name, opts := range map[string]options{
		"Capacity 1": {Capacity: 1},
		"Capacity 8": {Capacity: 8},
		"TTL":        {TTL: time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDatabase(t, opts)
			others := goleak.IgnoreCurrent()
			var crowd sync.WaitGroup
			for seed := range uint64(16) {
				crowd.Go(func() {
					random := rand.New(rand.NewPCG(seed, 0))
					for range 100 {
						d.query(t, random.IntN(20), random.IntN(10) == 0)
					}
				})
			}
			crowd.Wait()
			kit.Is(t, d.cache.Close(), nil)
			goleak.VerifyNone(t, others) // waits for the closes that expiry has begun

			kit.Equal(t, "closes", len(d.closed.Items()), len(d.prepared.Items()))
			for _, stmt := range d.prepared.Items() {
				isClosed(t, stmt)
			}
		})
	}
}

// query borrows and runs a statement, and may invalidate it in between.
func (d *database) query(t *testing.T, n int, invalidate bool) {
	stmt, release, err := d.cache.Get(t.Context(), plus(n))
	if err != nil {
		t.Error(err)
		return
	}
	defer release()
	if invalidate {
		d.cache.Invalidate(plus(n))
	}
	if got, err := run(stmt); err != nil || got != 100+n {
		t.Errorf("%s gave %d, %v; want %d", plus(n), got, err, 100+n)
	}
}
