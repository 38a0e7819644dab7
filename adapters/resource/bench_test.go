package resource_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/resource"
)

// BenchmarkHit reads every entry in turn, from caches each ten times the last.
func BenchmarkHit(b *testing.B) {
	for _, entries := range []int{100, 1000, 10_000, 100_000} {
		b.Run(fmt.Sprint("entries=", entries), func(b *testing.B) {
			c := open(b, options{Capacity: int64(entries)})
			r, s := served("a", time.Hour)
			scopes := make([]scope, entries)
			for i := range scopes {
				scopes[i] = scope{Region: "east", Credential: strconv.Itoa(1e6 + i)}
				get(b, c, r, in(scopes[i]))
			}
			hit(b, c, r, scopes)
			if int(s.calls.Load()) != entries {
				b.Fatal("some reads were misses")
			}
		})
	}
}

// BenchmarkCompoundHit shows the price of checking each dependency on a hit.
func BenchmarkCompoundHit(b *testing.B) {
	for _, n := range []int{1, 10, 100} {
		b.Run(fmt.Sprint("dependencies=", n), func(b *testing.B) {
			c := open(b, options{})
			parts := make([]text, n)
			for i := range parts {
				parts[i], _ = served(strconv.Itoa(i), 0)
			}
			whole := joined("whole", 0, nil, parts...)
			get(b, c, whole, in(east))
			hit(b, c, whole, []scope{east})
		})
	}
}

func hit(b *testing.B, c *cache, r text, scopes []scope) {
	b.ReportAllocs()
	ctx, i := b.Context(), 0
	for b.Loop() {
		if _, err := resource.Get(ctx, c, r, resource.In(scopes[i])); err != nil {
			b.Fatal(err)
		}
		if i++; i == len(scopes) {
			i = 0
		}
	}
}

// BenchmarkClear rebuilds and clears one compound's dependency, among many others.
func BenchmarkClear(b *testing.B) {
	for _, compounds := range []int{100, 10_000} {
		b.Run(fmt.Sprint("compounds=", compounds), func(b *testing.B) {
			c := open(b, options{Capacity: 100_000})
			a, _ := served("a", 0)
			whole := joined("whole", 0, nil, a)
			for i := range compounds {
				get(b, c, whole, in(scope{Region: strconv.Itoa(i)}))
			}
			for b.Loop() {
				get(b, c, whole, in(east))
				resource.Clear(c, a, east)
			}
		})
	}
}
