// Package fallback answers with a key's old value when its load fails or is slow. It is
// the one mechanism behind refresh.Stale, refresh.Fallback and the tiered cache.
package fallback

import (
	"context"
	"errors"

	"github.com/cortado-cache/cortado/internal/timing"
	"github.com/cortado-cache/cortado/memoize"
)

// Rules are the choices in which the fallbacks differ. Whatever they are, an old value
// never hides memoize.ErrNotFound or the end of the caller's context.
type Rules struct {
	// The load is slow from the time SlowAt on Clock. With a nil Clock it never is.
	Clock  *timing.Clock
	SlowAt int64

	// SlowErr makes a slow load a failure with this error. If it is nil, an old value
	// answers with no error beside it, and a caller who has none goes on waiting.
	SlowErr error

	ShowCycle bool // an old value does not hide memoize.ErrCycle either
}

// On returns load, changed so that an old value answers for it as the rules say. old
// finds that value when it is needed, so that one which has left by then never answers.
func On[K comparable, V any](load memoize.Ref[K, V], rules Rules, old func() (memoize.Ref[K, V], bool)) memoize.Ref[K, V] {
	return load.Via(func(ctx context.Context) (answer memoize.Answer[V], err error) {
		err = rules.decide(ctx, func(ctx context.Context) (err error) {
			answer, err = load.Await(ctx)
			return err
		}, func(failure error) bool {
			ref, ok := old()
			if !ok || ref.Err() != nil {
				return false
			}
			answer, _ = ref.Await(ctx) // a stored value has no error to give
			answer.Source = memoize.Stale
			answer.ExpiresIn = 0
			if failure != nil {
				answer.Err = failure
			}
			return true
		})
		return answer, err
	})
}

// decide returns the call's error. await waits for the load and makes it the answer.
// answerOld makes the old value the answer, and reports whether there is one.
func (r Rules) decide(ctx context.Context, await func(context.Context) error, answerOld func(failure error) bool) error {
	slow, err := r.awaitUntilSlow(ctx, await)
	switch {
	case !slow:
	case r.SlowErr != nil:
		err = r.SlowErr
	case answerOld(nil):
		return nil
	default:
		err = await(ctx)
	}
	if err != nil && r.mayHide(ctx, err) && answerOld(err) {
		return nil
	}
	return err
}

func (r Rules) mayHide(ctx context.Context, err error) bool {
	callerLeft := ctx.Err() != nil && errors.Is(err, ctx.Err())
	isCycle := r.ShowCycle && errors.Is(err, memoize.ErrCycle)
	return !callerLeft && !isCycle && !errors.Is(err, memoize.ErrNotFound)
}

// awaitUntilSlow is await that gives up at SlowAt, and reports whether it did.
func (r Rules) awaitUntilSlow(ctx context.Context, await func(context.Context) error) (slow bool, err error) {
	if r.Clock == nil {
		return false, await(ctx)
	}
	patience, giveUp := context.WithCancel(ctx)
	defer giveUp()
	alarm := r.Clock.NewAlarm(giveUp)
	defer alarm.Stop()
	alarm.Set(r.SlowAt)
	err = await(patience)
	if err == nil || !errors.Is(err, patience.Err()) {
		return false, err
	}
	err = ctx.Err() // the caller must never see the cancellation of patience
	return err == nil, err
}
