package refresh

import (
	"context"
	"fmt"
	"reflect"
	"sync/atomic"

	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/store"
	"github.com/cortado-cache/cortado/memoize"
)

// notify arranges to look at the value after each load, on one goroutine at a time.
func (v *Value[V]) notify(onChange func(V), equal func(a, b V) bool) {
	if equal == nil {
		// DeepEqual alone would find a value that holds a func or NaN unequal to itself.
		equal = func(a, b V) bool { return store.Same(a, b) || reflect.DeepEqual(a, b) }
	}
	var last *V
	look := func() {
		stored, ok := v.cache.Stored(only{})
		if value := stored.Value(); ok && (last == nil || !equal(*last, value)) {
			last = &value
			onChange(value)
		}
	}

	var unseen atomic.Int64 // loads that have ended since the last look began
	var catchUp func()
	catchUp = func() {
		seen := unseen.Load()
		defer func() { // even if onChange calls runtime.Goexit
			if unseen.Add(-seen) > 0 {
				go catchUp()
			}
		}()
		guard.Run(look, func(err error) { v.report(fmt.Errorf("refresh: OnChange: %w", err)) })
	}
	start := v.start
	v.start = func(l *memoize.Load[only, V]) {
		context.AfterFunc(l.Context(), func() {
			if unseen.Add(1) == 1 {
				catchUp()
			}
		})
		start(l)
	}
}
