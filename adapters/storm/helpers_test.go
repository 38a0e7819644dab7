package storm_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/adapters/storm"
	"github.com/cortado-cache/cortado/backends"
	"github.com/cortado-cache/cortado/backends/adaptive"
	"github.com/cortado-cache/cortado/backends/lru"
	"github.com/cortado-cache/cortado/backends/ristretto"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	options = storm.Options[string, int]
	entry   = storm.Entry[int]
	record  = storm.Record[int]
)

var factories = []struct {
	name string
	new  backends.Factory[string, record]
}{
	{"lru", lru.New[string, record]},
	{"adaptive", adaptive.New[string, record]},
	{"ristretto", ristretto.New[string, record]},
}

// What a call can come to, beside a value.
const (
	turn     = -1 - iota // ErrNoSuchEntry
	blocked              // nothing yet
	timedOut             // ErrInFlightTTLExceeded
	left                 // context.Canceled
	closed               // ErrClosed
	failed               // errOrigin
)

var errOrigin = errors.New("origin is down")

// A rig is a cache in a synctest bubble.
type rig struct {
	*storm.Cache[string, int]
	t   *testing.T
	now func() time.Time

	mu       sync.Mutex
	reported []error
}

func onEachBackend(t *testing.T, opts options, test func(*testing.T, *rig)) {
	for _, f := range factories {
		opts.Backend = f.new
		t.Run(f.name, func(t *testing.T) { with(t, opts, test) })
	}
}

func with(t *testing.T, opts options, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, now: time.Now}
		if opts.Clock != nil {
			r.now = opts.Clock.Now
		}
		opts.OnError = func(err error) {
			r.Stats() // would deadlock under a lock of the cache
			r.mu.Lock()
			defer r.mu.Unlock()
			r.reported = append(r.reported, err)
		}
		var err error
		if r.Cache, err = storm.New(opts); err != nil {
			t.Fatal(err)
		}
		defer r.Close()
		test(t, r)
	})
}

func (r *rig) errors() []error {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.reported
}

func (r *rig) put(key string, value int, ttl time.Duration) {
	r.Put(key, entry{Value: value, ExpiresAt: r.now().Add(ttl)})
}

// A call is a read on a goroutine of its own.
type call struct {
	t     *testing.T
	leave context.CancelFunc
	done  chan struct{}
	entry entry
	err   error
}

func (r *rig) call(read func(context.Context) (entry, error)) *call {
	ctx, cancel := context.WithCancel(r.t.Context())
	c := &call{t: r.t, leave: cancel, done: make(chan struct{})}
	go func() {
		defer close(c.done)
		c.entry, c.err = read(ctx)
	}()
	synctest.Wait()
	return c
}

func (r *rig) get(key string) *call {
	return r.call(func(ctx context.Context) (entry, error) { return r.Get(ctx, key) })
}

// is checks what the call has come to, once everything has settled.
func (c *call) is(want int) *call {
	c.t.Helper()
	synctest.Wait()
	names := map[int]string{turn: "a turn", blocked: "blocked", timedOut: "a timeout", left: "cancelled", closed: "closed", failed: "a failure"}
	got := blocked
	select {
	case <-c.done:
		got = c.entry.Value
		for code, err := range map[int]error{
			turn: storm.ErrNoSuchEntry, timedOut: storm.ErrInFlightTTLExceeded, left: context.Canceled, closed: storm.ErrClosed, failed: errOrigin,
		} {
			if errors.Is(c.err, err) {
				got = code
			}
		}
		if got >= 0 && c.err != nil {
			c.t.Fatalf("unexpected error: %v", c.err)
		}
	default:
	}
	if got != want {
		c.t.Fatalf("the call came to %d %s, want %d %s", got, names[got], want, names[want])
	}
	return c
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}
