package interruptible_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/evicting"
	"github.com/cortado-cache/cortado/future"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
	"github.com/cortado-cache/cortado/interruptible"
	"github.com/cortado-cache/cortado/memoize"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	fetch  = memoize.Func[string, int]
	origin = kit.Origin[string, int]

	// A visit makes a call, and returns its future and a way to leave with errLeft.
	visit = func(fetch) (*future.Future[int], func())
)

var errLeft = errors.New("left")

// each runs test with both ways of leaving, on each backend.
func each(t *testing.T, test func(*testing.T, fetch, *origin, visit)) {
	for name, v := range map[string]visit{
		"context": func(fn fetch) (*future.Future[int], func()) {
			ctx, cancel := context.WithCancelCause(context.Background())
			return fn(ctx, "k"), func() { cancel(errLeft); synctest.Wait() }
		},
		"interrupt": func(fn fetch) (*future.Future[int], func()) {
			f := fn(context.Background(), "k")
			return f, func() { f.Interrupt(errLeft); synctest.Wait() }
		},
	} {
		t.Run(name, func(t *testing.T) {
			kit.Each(t, func(t *testing.T, b kit.Backend) {
				o := new(origin)
				test(t, memoize.Async(o.Load, evicting.Wrap(kit.Cache(t, b, memoize.Options[string, int]{}))), o, v)
			})
		})
	}
}

func TestDetachHarmsNobody(t *testing.T) {
	each(t, func(t *testing.T, fn fetch, o *origin, visit visit) {
		fn = interruptible.Detach(fn)
		first, leave := visit(fn)
		leave()
		kit.Fails(t, first, errLeft)
		kit.Is(t, o.Last().Ctx.Err(), nil)
		second, _ := visit(fn)
		o.Last().Return(7)
		kit.Gives(t, second, 7)
		kit.Equal(t, "loads", o.Count(), 1)
	})
}

func TestOwnedStopsTheWorkForEverybody(t *testing.T) {
	each(t, func(t *testing.T, fn fetch, o *origin, visit visit) {
		fn = interruptible.Owned(fn)
		first, _ := visit(fn)
		second, leave := visit(fn)
		var retry *future.Future[int]
		first.OnDone(func(int, error) { retry, _ = visit(fn) })
		cancelled := o.Last()
		leave()
		kit.Fails(t, first, errLeft)
		kit.Fails(t, second, errLeft)
		kit.Is(t, cancelled.Ctx.Err(), context.Canceled)
		o.Last().Return(7)
		kit.Gives(t, retry, 7)
	})
}

func TestLastWaiterCancelsWhenAllHaveLeft(t *testing.T) {
	each(t, func(t *testing.T, fn fetch, o *origin, visit visit) {
		fn = interruptible.LastWaiter(fn)
		first, leaveFirst := visit(fn)
		second, leaveSecond := visit(fn)
		leaveFirst()
		kit.Fails(t, first, errLeft)
		kit.Waits(t, second)
		kit.Is(t, o.Last().Ctx.Err(), nil)
		leaveSecond()
		kit.Fails(t, second, errLeft)
		kit.Is(t, o.Last().Ctx.Err(), context.Canceled)

		failed, _ := visit(fn)
		o.Last().Fail(kit.ErrDown)
		kit.Fails(t, failed, kit.ErrDown)
		newcomer, _ := visit(fn)
		o.Last().Return(7)
		kit.Gives(t, newcomer, 7)
	})
}

// The newcomer is handed the load, and the last waiter leaves before it is counted.
func TestNewcomerNeverJoinsTheCancelledLoad(t *testing.T) {
	each(t, func(t *testing.T, inner fetch, o *origin, visit visit) {
		between := func() {}
		fn := interruptible.LastWaiter(func(ctx context.Context, key string) *future.Future[int] {
			f := inner(ctx, key)
			between()
			return f
		})
		_, leave := visit(fn)
		cancelled := o.Last()
		between = sync.OnceFunc(leave)
		newcomer, _ := visit(fn)
		kit.Is(t, cancelled.Ctx.Err(), context.Canceled)
		kit.Equal(t, "loads", o.Count(), 2)
		o.Last().Return(7)
		kit.Gives(t, newcomer, 7)
	})
}

func TestLastWaiterLeavesNothingBehind(t *testing.T) {
	slow.WithoutRace(t)
	synctest.Test(t, func(t *testing.T) {
		var o origin
		fn := interruptible.LastWaiter(memoize.Async(o.Load, kit.Cache(t, "adaptive", memoize.Options[string, int]{})))
		stays := fn(t.Context(), "k")
		heap := kit.Heap()
		for range 50_000 {
			fn(t.Context(), "k").Interrupt(nil)
		}
		if grown := kit.Heap() - heap; grown > 256<<10 {
			t.Errorf("the heap grew by %d bytes", grown)
		}
		o.Last().Return(7)
		kit.Gives(t, stays, 7)
	})
}

func ExampleLastWaiter() {
	cache, err := memoize.New(memoize.Options[string, int]{})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()

	stopped := make(chan error)
	report := interruptible.LastWaiter(memoize.Async(func(ctx context.Context, _ string) (int, error) {
		<-ctx.Done()
		stopped <- ctx.Err()
		return 0, ctx.Err()
	}, evicting.Wrap(cache)))

	first, second := report(context.Background(), "sales"), report(context.Background(), "sales")
	first.Interrupt(nil)
	fmt.Println("loads after one leaves:", cache.InFlight())
	second.Interrupt(nil)
	fmt.Println("the loader after both leave:", <-stopped)
	// Output:
	// loads after one leaves: 1
	// the loader after both leave: context canceled
}
