package evidence

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/borrow"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// An opening is one call of open, which the model ends by hand, and the value that it gives.
type opening struct {
	key      int
	result   future.Promise[struct{}]
	closes   atomic.Int64
	closeErr error // what its close returns, or panics with
	panics   bool

	// What the model expects.
	deadline    time.Time
	waiters     []*borrower
	opened      bool
	borrowers   int
	stored, use time.Time
}

// A borrower is one call of Get.
type borrower struct {
	leave   func()
	answer  *future.Future[*opening]
	release func() // set before answer

	// What the model expects. With neither, it is still waiting.
	want     *opening
	wantErr  error
	released bool
}

// lendingModel is a sequential model of package borrow.
type lendingModel struct {
	cache    *borrow.Cache[int, *opening]
	opts     borrow.Options[int, *opening]
	openings kit.Log[*opening]
	reported kit.Log[error]

	closed    bool
	cached    map[int]*opening
	joinable  map[int]*opening
	running   []*opening
	borrowers []*borrower
	wantOpens int
}

var errWontClose = errors.New("will not close")

func newLendingModel(t *rapid.T) *lendingModel {
	m := &lendingModel{cached: map[int]*opening{}, joinable: map[int]*opening{}}
	// Time moves in whole seconds, so no step falls between a deadline and its timer.
	lifetime := rapid.SampledFrom([]time.Duration{0, 1500 * time.Millisecond, 4500 * time.Millisecond})
	m.opts = borrow.Options[int, *opening]{
		Capacity:    rapid.Int64Range(1, 4).Draw(t, "Capacity"),
		TTL:         lifetime.Draw(t, "TTL"),
		IdleTTL:     lifetime.Draw(t, "IdleTTL"),
		LoadTimeout: 3500 * time.Millisecond,
		OnError:     m.reported.Add,
	}
	var err error
	m.cache, err = borrow.New(func(_ context.Context, key int) (*opening, error) {
		o := &opening{key: key}
		m.openings.Add(o)
		_, err := o.result.Future().Await(context.Background())
		return o, err
	}, func(o *opening) error {
		o.closes.Add(1)
		if o.panics {
			panic(o.closeErr)
		}
		return o.closeErr
	}, m.opts)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func (m *lendingModel) get(t *rapid.T) {
	key := rapid.IntRange(0, 3).Draw(t, "key")
	ctx, leave := context.WithCancel(context.Background())
	b := &borrower{leave: leave}
	b.answer = future.Go(context.Background(), func(context.Context) (o *opening, err error) {
		o, b.release, err = m.cache.Get(ctx, key)
		return o, err
	})
	m.borrowers = append(m.borrowers, b)
	synctest.Wait()

	switch {
	case m.closed:
		b.wantErr = cortado.ErrClosed
	case m.cached[key] != nil:
		b.want = m.cached[key]
		b.want.borrowers++
		b.want.use = time.Now()
	case m.joinable[key] != nil:
		m.joinable[key].waiters = append(m.joinable[key].waiters, b)
	default:
		m.wantOpens++
		m.checkOpens(t)
		o := m.openings.Items()[m.wantOpens-1]
		o.deadline, o.waiters = time.Now().Add(m.opts.LoadTimeout), []*borrower{b}
		m.joinable[key] = o
		m.running = append(m.running, o)
	}
}

// answerWaiters ends o's load, and reports whether it could still store.
func (m *lendingModel) answerWaiters(o *opening, err error) (mayStore bool) {
	for _, b := range o.waiters {
		switch {
		case b.wantErr != nil: // it has left
		case err != nil:
			b.wantErr = err
		default:
			b.want = o
			o.borrowers++
		}
	}
	o.waiters = nil
	if m.joinable[o.key] != o {
		return false
	}
	delete(m.joinable, o.key)
	return true
}

func (m *lendingModel) endOpen(t *rapid.T) {
	if len(m.running) == 0 {
		t.Skip("no open is running")
	}
	i := rapid.IntRange(0, len(m.running)-1).Draw(t, "open")
	o := m.running[i]
	m.running = slices.Delete(m.running, i, i+1)
	o.closeErr = rapid.SampledFrom([]error{nil, errWontClose}).Draw(t, "close")
	o.panics = o.closeErr != nil && rapid.Bool().Draw(t, "panics")
	m.finish(o, rapid.SampledFrom([]error{nil, nil, nil, kit.ErrDown}).Draw(t, "result"))
}

func (m *lendingModel) finish(o *opening, err error) {
	o.opened, o.stored, o.use = err == nil, time.Now(), time.Now()
	if m.answerWaiters(o, err) && o.opened {
		m.cached[o.key] = o
	}
	o.result.Settle(struct{}{}, err)
	synctest.Wait()

	// The choice of a victim is the cache's. If that is borrowed, only a Get can show it,
	// and one whose context is over starts no load.
	if int64(len(m.cached)) > m.opts.Capacity {
		over, cancel := context.WithCancel(context.Background())
		cancel()
		for key, kept := range m.cached {
			_, release, err := m.cache.Get(over, key)
			release()
			kept.use = time.Now()
			if err != nil {
				delete(m.cached, key)
			}
		}
	}
}

// letGo makes a caller leave if it is waiting, and otherwise release, perhaps not for the first time.
func (m *lendingModel) letGo(b *borrower) {
	b.leave()
	if b.want == nil && b.wantErr == nil {
		b.wantErr = context.Canceled
		return
	}
	b.release()
	if b.want != nil && !b.released {
		b.want.borrowers--
	}
	b.released = true
}

func (m *lendingModel) wait(t *rapid.T) {
	time.Sleep(time.Duration(rapid.IntRange(1, 3).Draw(t, "seconds")) * time.Second)
	past := func(since time.Time, limit time.Duration) bool { return limit > 0 && time.Since(since) > limit }
	for key, o := range m.cached {
		if past(o.stored, m.opts.TTL) || past(o.use, m.opts.IdleTTL) {
			delete(m.cached, key)
		}
	}
	for _, o := range m.running {
		if time.Now().After(o.deadline) {
			m.answerWaiters(o, context.DeadlineExceeded)
		}
	}
}

func (m *lendingModel) close() {
	_ = m.cache.Close() // always nil
	m.closed = true
	clear(m.cached)
	for _, o := range m.running {
		m.answerWaiters(o, cortado.ErrClosed)
	}
}

func (m *lendingModel) checkOpens(t *rapid.T) {
	if got := len(m.openings.Items()); got != m.wantOpens {
		t.Fatalf("%d opens, want %d", got, m.wantOpens)
	}
}

func (m *lendingModel) check(t *rapid.T) {
	synctest.Wait()
	m.checkOpens(t)
	if int64(len(m.cached)) > m.opts.Capacity {
		t.Fatalf("%d values are cached, want at most %d", len(m.cached), m.opts.Capacity)
	}
	for i, b := range m.borrowers {
		if got, _, err := b.answer.Poll(); got != b.want || !errors.Is(err, b.wantErr) {
			t.Fatalf("Get %d gave %p, %v; want %p, %v", i, got, err, b.want, b.wantErr)
		}
	}
	unreported := 0
	for i, o := range m.openings.Items() {
		want := int64(0)
		if o.opened && m.cached[o.key] != o && o.borrowers == 0 {
			want = 1
		}
		if got := o.closes.Load(); got != want {
			t.Fatalf("value %d, with %d borrowers, was closed %d times; want %d", i, o.borrowers, got, want)
		}
		if want == 1 && o.closeErr != nil {
			unreported++
		}
	}
	for _, err := range m.reported.Items() {
		if errors.Is(err, errWontClose) {
			unreported--
		}
	}
	if unreported != 0 {
		t.Fatalf("%d failed closes were not reported, want 0", unreported)
	}
}

// end closes the cache, and lets every open and every caller finish.
func (m *lendingModel) end() {
	m.close()
	for _, o := range m.openings.Items() {
		if !o.result.Future().Settled() {
			m.finish(o, nil)
		}
	}
	synctest.Wait()
	for _, b := range m.borrowers {
		if b.answer.Settled() {
			m.letGo(b)
		}
	}
}

func (m *lendingModel) actions() map[string]func(*rapid.T) {
	letGo := func(t *rapid.T) {
		if len(m.borrowers) == 0 {
			t.Skip("nobody has called Get")
		}
		back := rapid.IntRange(1, len(m.borrowers)).Draw(t, "calls ago")
		m.letGo(m.borrowers[len(m.borrowers)-back])
	}
	return map[string]func(*rapid.T){
		"":                 m.check,
		"get":              m.get,
		"get again":        m.get,
		"end an open":      m.endOpen,
		"end another open": m.endOpen,
		"let go":           letGo,
		"let go again":     letGo,
		"wait":             m.wait,
		"invalidate or close": func(t *rapid.T) {
			if rapid.IntRange(0, 30).Draw(t, "close") == 15 { // rapid favours the ends of a range
				m.close()
				return
			}
			key := rapid.IntRange(0, 3).Draw(t, "key")
			m.cache.Invalidate(key)
			delete(m.cached, key)
			delete(m.joinable, key)
		},
	}
}

func TestBorrowAgreesWithItsModel(t *testing.T) {
	opens, gets := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			m := newLendingModel(t)
			defer m.end() // also after a failure
			t.Repeat(m.actions())
			m.end()
			m.check(t)
			opens, gets = opens+m.wantOpens, gets+len(m.borrowers)
		})
	})
	t.Logf("%d calls of Get, %d opens", gets, opens)
}
