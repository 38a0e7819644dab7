package caller

import (
	"context"
	"errors"
	"testing"
)

func TestContextEndsWithItsCallerOrItsParent(t *testing.T) {
	for _, usedFirst := range []bool{false, true} {
		for _, byParent := range []bool{false, true} {
			parent, cancel := context.WithCancel(t.Context())
			defer cancel()
			ctx := New[int](parent)
			if usedFirst && ctx.Err() != nil {
				t.Fatalf("a new context has the error %v", ctx.Err())
			}
			if byParent {
				cancel()
			} else {
				ctx.Leave()
			}
			<-ctx.Done()
			if !errors.Is(ctx.Err(), context.Canceled) {
				t.Errorf("error = %v, want context.Canceled", ctx.Err())
			}
		}
	}
}

func TestEachResultOfACallHasItsOwnFuture(t *testing.T) {
	ctx := New[int](t.Context())
	first, other, second := Resolved(ctx, 1), Resolved(ctx, "other"), Resolved(ctx, 2)
	a, _ := first.Await(ctx)
	b, _ := other.Await(ctx)
	c, _ := second.Await(ctx)
	if a != 1 || b != "other" || c != 2 {
		t.Errorf("got %v, %v and %v; want 1, other and 2", a, b, c)
	}
}
