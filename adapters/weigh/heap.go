package weigh

import (
	"math"
	"reflect"
	"runtime/metrics"
	"slices"
	"sync"
	"unsafe"
)

// This file is a model of how the Go runtime lays out memory. The tests compare it with
// the live heap, so they show if a release of Go changes that.

const (
	word = int64(unsafe.Sizeof(uintptr(0)))

	tinyBlock  = 16              // smaller objects with no pointers share blocks of this size
	headerFrom = 8 * word * word // a larger object with pointers has a header of 8 bytes
	page       = 8192            // an object above the largest size class takes whole pages

	mapHeader     = 16 + 4*word
	tableHeader   = 16 + 3*word // with its place in the map's directory
	groupSlots    = 8           // a map keeps its slots in groups, each with 8 bytes of control
	maxTableSlots = 1024
	maxInSlot     = 128 // a larger key or element is allocated apart

	channelHeader = 14 * word
)

// sizeClasses returns the sizes that small allocations are rounded up to.
var sizeClasses = sync.OnceValue(func() (classes []int64) {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs-by-size:bytes"}}
	metrics.Read(sample)
	bounds := sample[0].Value.Float64Histogram().Buckets
	for _, bound := range bounds[1 : len(bounds)-1] {
		classes = append(classes, int64(bound)-1) // a bucket ends just past its class
	}
	return classes
})

// allocated returns the heap that an object of this size takes.
func allocated(size int64, pointers bool) int64 {
	switch {
	case size == 0:
		return 0
	case !pointers && size < tinyBlock:
		// It keeps its whole block alive, and its neighbours there may or may not be garbage.
		return (size + tinyBlock) / 2
	}
	needed := size
	if pointers && size > headerFrom {
		needed += 8
	}
	classes := sizeClasses()
	if i, _ := slices.BinarySearch(classes, needed); i < len(classes) {
		return classes[i]
	}
	return roundUp(size, page)
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }

// boxBytes returns the heap that v takes in an interface. The runtime has ready-made boxes
// for small integers and for most zero values.
func boxBytes(v reflect.Value, s *shape) int64 {
	switch {
	case s.size == 1,
		v.CanInt() && uint64(v.Int()) < 256,
		v.CanUint() && v.Uint() < 256,
		(v.CanFloat() || v.Kind() == reflect.String || v.Kind() == reflect.Slice) && v.IsZero():
		return 0
	}
	return allocated(s.size, s.pointers)
}

func channelBytes(capacity int, elem *shape) int64 {
	return allocated(channelHeader, true) + allocated(int64(capacity)*elem.size, elem.pointers)
}

// mapBytes returns the heap of a map that has grown to n entries, without what they refer to.
func mapBytes(t reflect.Type, n int) int64 {
	total := allocated(mapHeader, true)
	if n == 0 {
		return total
	}
	slot, align, pointers := int64(0), int64(1), false
	for _, part := range []reflect.Type{t.Key(), t.Elem()} {
		s := shapeOf(part)
		if s.size > maxInSlot {
			total += int64(n) * allocated(s.size, s.pointers)
			part = reflect.PointerTo(part)
			s = shapeOf(part)
		}
		// Go pads a struct that ends in an empty field, as the slot of a set does.
		slot = roundUp(slot, int64(part.Align())) + max(s.size, 1)
		align = max(align, int64(part.Align()))
		pointers = pointers || s.pointers
	}
	group := 8 + groupSlots*roundUp(slot, align)
	if n <= groupSlots {
		return total + allocated(group, pointers)
	}
	tables, slots := mapTables(n)
	return total + int64(tables*float64(tableHeader+allocated(slots/groupSlots*group, pointers)))
}

// mapTables returns how many tables a map of n entries is likely to have, and the slots in
// each. A table doubles when it is seven eighths full, or splits in two if it is the largest size.
func mapTables(n int) (tables float64, slots int64) {
	for slots = 2 * groupSlots; slots <= maxTableSlots; slots *= 2 {
		if int64(n) <= slots*7/8 {
			return 1, slots
		}
	}
	// Keys fall into tables at random, so those of one generation split at about the
	// same time. Find the generation nearest to that, and the share of it that has.
	const full = maxTableSlots * 7 / 8
	tables = math.Exp2(math.Round(math.Log2(float64(n) / full)))
	if tables == 1 {
		return 2, maxTableSlots
	}
	mean := float64(n) / tables
	split := math.Erfc((full-mean)/math.Sqrt(2*mean)) / 2
	return tables * (1 + split), maxTableSlots
}
