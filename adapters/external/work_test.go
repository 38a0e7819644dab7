package external_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/future"
)

func TestBufferedModesNeedAWork(t *testing.T) {
	for _, mode := range []external.Mode{external.StableRead, external.Transactional} {
		f := newFixture(t, testserver.Memory(t), mode)
		check(t, f.work.Commit(f.ctx))
		for _, ctx := range []context.Context{t.Context(), f.ctx} {
			_, err := f.cache.GetAsync(ctx, "k").Await(ctx)
			wantKind(t, err, external.ErrNoWork)
			wantKind(t, f.cache.Remove(ctx, "k"), external.ErrNoWork)
			wantKind(t, external.WorkFrom(ctx).Commit(ctx), external.ErrNoWork)
		}
	}
}

func slowly(value string) func(context.Context) (string, error) {
	return func(context.Context) (string, error) {
		time.Sleep(time.Minute)
		return value, nil
	}
}

func TestFuturesAreSettledWhenTheWorkEnds(t *testing.T) {
	for _, commit := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t, testserver.Memory(t), external.Transactional)
			chained := future.Then(f.cache.GetOrLoadAsync(f.ctx, "a", slowly("1")), func(a string) *future.Future[string] {
				return f.cache.GetOrLoadAsync(f.ctx, "b", slowly(a+"2"))
			})
			want := miss
			if commit {
				check(t, f.work.Commit(f.ctx))
				want = "12"
			}
			f.work.Discard(f.ctx)
			if value, settled, err := chained.Poll(); !settled || value != "12" {
				t.Errorf("the chained future is %q, %t, %v", value, settled, err)
			}
			f.stored("b", want)
		})
	}
}

func TestWorkDoesNotWaitForeverForAFuture(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, testserver.Memory(t), external.Transactional)
		began := time.Now()
		f.cache.GetOrLoadAsync(f.ctx, "interrupted", slowly("late")).Interrupt(nil)
		f.commit()

		hung := f.cache.GetOrLoadAsync(f.ctx, "hung", slowly("late"))
		f.put("k", "v")
		ctx, cancel := context.WithTimeout(f.ctx, time.Second)
		defer cancel()
		_ = f.work.Commit(ctx)
		if _, settled, err := hung.Poll(); !settled || !errors.Is(err, context.DeadlineExceeded) || time.Since(began) != time.Second {
			t.Errorf("after %v the future is settled: %t, with %v", time.Since(began), settled, err)
		}
		time.Sleep(time.Minute)
		f.stored("k", "v")
		f.stored("hung", miss)
	})
}

func TestCommitOutlivesItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, testserver.Memory(t), external.Transactional)
		f.otherPut("k", "old")
		check(t, f.cache.Remove(f.ctx, "k"))
		f.spy.Intercept(func(_ []store.Write, forward func() error) error { time.Sleep(time.Second); return forward() })
		ctx, cancel := context.WithCancel(f.ctx)
		cancel()
		wantKind(t, f.work.Commit(ctx), context.Canceled)
		time.Sleep(2 * time.Second)
		f.stored("k", miss)
	})
}

func TestMiddleware(t *testing.T) {
	inMode(t, external.Transactional, func(f *fixture) {
		served := make(chan struct{})
		handler := external.Middleware(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			ctx, path := r.Context(), r.URL.Path
			must(f.cache.Put(ctx, path, "written", external.Always))
			switch path {
			case "/panic":
				panic(http.ErrAbortHandler)
			case "/discard":
				external.WorkFrom(ctx).Discard(ctx)
			case "/async":
				f.cache.GetOrLoadAsync(ctx, "unawaited", func(context.Context) (string, error) { return "written", nil })
			case "/gone":
				served <- struct{}{}
				<-ctx.Done()
			}
		}))
		server := httptest.NewServer(handler)
		defer server.Close()
		for _, path := range []string{"/panic", "/ok", "/discard", "/async", "/gone"} {
			ctx, cancel := context.WithCancel(f.Context())
			if path == "/gone" {
				go func() { <-served; cancel() }()
			}
			if resp, err := server.Client().Do(must(http.NewRequestWithContext(ctx, http.MethodPost, server.URL+path, nil))); err == nil {
				_ = resp.Body.Close()
			}
			cancel()
		}
		server.Close() // waits for the handlers
		f.wantMap(must(f.other.GetAll(f.ctx, []string{"/ok", "/panic", "/discard", "unawaited", "/gone"})),
			"/ok", "written", "unawaited", "written", "/gone", "written")
	})
}
