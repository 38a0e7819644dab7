package weigh_test

import (
	"math"
	"net/netip"
	"reflect"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"time"
	"unique"
	"unsafe"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/cortado-cache/cortado/adapters/weigh"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// beyondNil returns what value weighs, less the entry that holds it.
func beyondNil(value any) int64 { return weigh.Bytes(0, value) - weigh.Bytes[int, any](0, nil) }

// beyondZero returns how much more value weighs than the zero value of its type.
func beyondZero[V any](value V) int64 {
	var zero V
	return weigh.Bytes(0, value) - weigh.Bytes(0, zero)
}

type link struct {
	next *link
	_    [64 - unsafe.Sizeof(uintptr(0))]byte
}

func TestCyclesEnd(t *testing.T) {
	ring := &link{next: &link{}}
	ring.next.next = ring
	kit.Equal(t, "a ring of two", beyondZero(ring), 128)

	m := map[int]any{}
	m[0] = m
	kit.Equal(t, "a map that holds itself", beyondZero(m), beyondZero(map[int]any{0: nil}))

	s := make([]any, 1)
	s[0] = s
	kit.Equal(t, "a slice that holds itself", beyondZero(s), beyondZero([]any{[]any{}}))

	p := new(any)
	*p = p
	kit.Equal(t, "an interface that points at itself", beyondZero(p), beyondZero(new(any)))
}

func TestVeryDeepValuesNeedLittleStack(t *testing.T) {
	defer debug.SetMaxStack(debug.SetMaxStack(1 << 20))
	const depth = 20_000
	for name, wrap := range map[string]func(any) any{
		"pointers":   func(inner any) any { return &inner },
		"slices":     func(inner any) any { return []any{inner} },
		"maps":       func(inner any) any { return map[int]any{0: inner, 1: new(link), 2: nil} },
		"interfaces": func(inner any) any { return struct{ inner any }{inner} },
	} {
		var value any
		for range depth {
			value = wrap(value)
		}
		kit.Equal(t, "a chain of "+name, beyondNil(value), depth*beyondNil(wrap(nil)))
	}
}

func TestWhatIsReferredToTwiceCountsOnce(t *testing.T) {
	l, s, b, m := new(link), strings.Repeat("x", 1024), make([]byte, 1024), map[int]int{1: 1}
	kit.Equal(t, "a pointer", beyondZero([2]*link{l, l}), 64)
	kit.Equal(t, "a string", beyondZero([2]string{s, s}), 1024)
	kit.Equal(t, "slices of one array", beyondZero([3][]byte{b[512:600], b[:10], b[900:]}), 1024)
	kit.Equal(t, "a map", beyondZero([2]map[int]int{m, m}), beyondZero(m))
	kit.Equal(t, "a key that is also the value", weigh.Bytes(s, s), weigh.Bytes(s, ""))

	links := []*link{new(link), new(link)}
	kit.Equal(t, "a short slice and a longer", beyondZero([2][]*link{links[:1], links}), beyondZero(links))

	// There are 2^100 ways through this.
	var doubled any
	for range 100 {
		doubled = [2]any{doubled, doubled}
	}
	kit.Equal(t, "copies of an interface", beyondNil(doubled), 100*beyondNil([2]any{}))
}

func TestTaggedFieldIsNeitherCountedNorRead(t *testing.T) {
	type page struct {
		body   []byte
		client map[int]int `weigh:"-"`
	}
	client := map[int]int{}
	var writer sync.WaitGroup
	writer.Go(func() { client[1] = 1 }) // the race detector would see a read
	kit.Equal(t, "weight", beyondZero(page{make([]byte, 1024), client}), 1024)
	writer.Wait()
}

type byValue struct {
	size   int64
	hidden []byte
}

func (v byValue) HeapBytes() int64 { return v.size }

type byPointer struct{ size, _ int64 }

func (p *byPointer) HeapBytes() int64 { return p.size }

func TestSizerGivesItsOwnSizeWhereverItIs(t *testing.T) {
	type holder struct{ inner byPointer }
	for name, build := range map[string]func(size int64) any{
		"a value":             func(n int64) any { return byValue{n, make([]byte, n)} },
		"a pointer":           func(n int64) any { return &byPointer{size: n} },
		"an unexported field": func(n int64) any { return holder{byPointer{size: n}} },
		"a slice":             func(n int64) any { return []byPointer{{size: n}} },
		"a map's key":         func(n int64) any { return map[byPointer]int{{size: n}: 0} },
		"a map's element":     func(n int64) any { return map[int]holder{0: {byPointer{size: n}}} },
		"an interface":        func(n int64) any { return struct{ s weigh.Sizer }{&byValue{size: n}} },
	} {
		kit.Equal(t, "size given in "+name, beyondNil(build(5000))-beyondNil(build(0)), 5000)
	}
	kit.Equal(t, "a nil pointer", beyondNil((*byPointer)(nil)), 0)
	kit.Equal(t, "a negative size", beyondZero(byPointer{size: -5}), 0)
	if got := beyondZero([3]byPointer{{size: math.MaxInt64}, {size: math.MaxInt64}, {size: 9}}); got < 1<<60 {
		t.Errorf("the largest sizes add up to %d, want a huge weight", got)
	}
}

func TestWhatTheProcessSharesIsLeftOut(t *testing.T) {
	kit.Equal(t, "a time", beyondZero(time.Now()), 0)
	kit.Equal(t, "a type", beyondZero(reflect.TypeFor[link]()), 0)
	kit.Equal(t, "a unique handle", beyondZero(unique.Make(strings.Repeat("x", 100))), 0)
	kit.Equal(t, "an address", beyondZero(netip.IPv6Loopback()), 0)

	message := wrapperspb.Int64(1)
	unused := beyondZero(message)
	message.ProtoReflect() // links it to its descriptor, as decoding does
	kit.Equal(t, "a protocol buffer", beyondZero(message), unused)
}

func TestOpaqueAndEmptyValuesWeighNothing(t *testing.T) {
	for _, value := range []any{t.Name, unsafe.Pointer(t), struct{}{}, &struct{}{}, [0]*link{}, "", []int(nil), map[int]int(nil), true, 7} {
		kit.Equal(t, reflect.TypeOf(value).String(), beyondNil(value), 0)
	}
}
