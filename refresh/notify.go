package refresh

import (
	"context"
	"fmt"
	"reflect"

	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/memoize"
)

// notify starts a goroutine that looks at the value after each load, until open ends.
func (v *Value[V]) notify(open context.Context, onChange func(V), equal func(a, b V) bool) {
	if equal == nil {
		equal = func(a, b V) bool { return reflect.DeepEqual(a, b) }
	}
	loaded := make(chan struct{}, 1)
	start := v.start
	v.start = func(l *memoize.Load[only, V]) {
		context.AfterFunc(l.Context(), func() {
			select {
			case loaded <- struct{}{}:
			default:
			}
		})
		start(l)
	}

	var last *V
	look := func() {
		stored, ok := v.cache.Stored(only{})
		if value := stored.Value(); ok && (last == nil || !equal(*last, value)) {
			last = &value
			onChange(value)
		}
	}
	go func() {
		for {
			select {
			case <-open.Done():
				return
			case <-loaded:
				guard.Run(look, func(err error) { v.report(fmt.Errorf("refresh: OnChange: %w", err)) })
			}
		}
	}()
}
