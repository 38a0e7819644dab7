package weigh_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/weigh"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// against times Bytes on value, and reports that as a ratio to other. They take turns,
// so that a busy machine slows both alike.
func against[V any](b *testing.B, value V, unit string, other func()) {
	const turn = 100
	var weighing, rest time.Duration
	for b.Loop() {
		began := time.Now()
		for range turn {
			weigh.Bytes(1, value)
		}
		between := time.Now()
		for range turn {
			other()
		}
		weighing += between.Sub(began)
		rest += time.Since(between)
	}
	b.ReportMetric(float64(weighing)/float64(turn*b.N), "ns/op")
	b.ReportMetric(float64(weighing)/float64(rest), unit)
}

// againstSet compares Bytes with a Set of a new key in a full cache that weighs nothing.
func againstSet[V any](b *testing.B, value V) {
	cache, err := cortado.New(nil, cortado.Options[int, V]{})
	kit.Is(b, err, nil)
	defer cache.Close()
	key := 0
	against(b, value, "x-Set", func() {
		key++
		cache.Set(key, value)
	})
}

func BenchmarkBytesAgainstSet(b *testing.B) {
	b.Run("number", func(b *testing.B) { againstSet(b, 1) })
	b.Run("1 MiB of bytes", func(b *testing.B) { againstSet[any](b, make([]byte, 1<<20)) })
	b.Run("struct", func(b *testing.B) { againstSet(b, newUser(rand.New(rand.NewPCG(1, 2)))) })
}

func BenchmarkBytesAgainstDecoding(b *testing.B) {
	for _, lines := range []int{10, 1000} {
		data := document(rand.New(rand.NewPCG(1, 2)), lines)
		b.Run(fmt.Sprint(len(data), " bytes in structs"), func(b *testing.B) {
			against(b, decode[order](data), "x-Unmarshal", func() { decode[order](data) })
		})
		b.Run(fmt.Sprint(len(data), " bytes in maps"), func(b *testing.B) {
			against(b, decode[any](data), "x-Unmarshal", func() { decode[any](data) })
		})
	}
}
