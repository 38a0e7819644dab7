package weigh

import (
	"math"
	"reflect"
	"sync"
	"unsafe"
)

const (
	maxDepth  = 200  // of recursion; what lies deeper is put off
	maxPooled = 4096 // a walk that has seen more places than this is not reused
)

// A walk adds up the memory that one value refers to.
type walk struct {
	total int64
	seen  map[place]int64 // how much has been dealt with at each place
	depth int
	later []reflect.Value // put off, so that a long chain cannot overflow the stack
}

// A place is the address where some values of one shape start. A struct and its first
// field differ only in shape. With no shape, it is the last byte of a string or array.
type place struct {
	address uintptr
	shape   *shape
}

var walks = sync.Pool{New: func() any { return &walk{seen: map[place]int64{}} }}

// referredTo returns the bytes that v refers to, without its own. v must be addressable.
func referredTo(v reflect.Value, s *shape) int64 {
	if !s.refers {
		return 0
	}
	w := walks.Get().(*walk)
	w.visit(v, s)
	for len(w.later) > 0 {
		last := len(w.later) - 1
		v, w.later = w.later[last], w.later[:last]
		w.visit(v, shapeOf(v.Type()))
	}
	total := w.total
	if len(w.seen) <= maxPooled {
		clear(w.seen)
		*w = walk{seen: w.seen}
		walks.Put(w)
	}
	return total
}

// add counts n bytes. The limit is far above any memory, and keeps a wild Sizer from
// overflowing the total.
func (w *walk) add(n int64) {
	const limit = math.MaxInt64 / 4
	w.total = min(w.total+min(max(n, 0), limit), limit)
}

// reach notes that n has been dealt with at p, and returns how much had been before.
func (w *walk) reach(p place, n int64) (before int64) {
	before = w.seen[p]
	if n > before {
		w.seen[p] = n
	}
	return before
}

// visit counts what v refers to. v must not be marked as unexported, and must be
// addressable if it is a Sizer, a struct, an array or an interface.
func (w *walk) visit(v reflect.Value, s *shape) {
	switch kind := v.Kind(); {
	case !s.refers:
	case s.sizer:
		w.add(v.Addr().Interface().(Sizer).HeapBytes())
	case kind == reflect.String:
		w.addArray(uintptr(unsafe.Pointer(unsafe.StringData(v.String()))), int64(v.Len()), false)
	case kind == reflect.Array:
		w.visitElements(v, 0, shapeOf(v.Type().Elem()))
	case kind == reflect.Struct:
		for _, f := range s.fields {
			w.visit(exposed(v.Field(f.index)), f.shape)
		}
	case v.IsNil():
	case w.depth == maxDepth:
		w.later = append(w.later, copyOf(v)) // v may be a variable that followMap reuses
	default:
		w.depth++
		w.follow(v, s)
		w.depth--
	}
}

// follow counts the target of a reference that is not nil.
func (w *walk) follow(v reflect.Value, s *shape) {
	switch v.Kind() {
	case reflect.Pointer:
		target := shapeOf(v.Type().Elem())
		if w.reach(place{v.Pointer(), target}, 1) == 0 {
			w.add(allocated(target.size, target.pointers))
			w.visit(v.Elem(), target)
		}
	case reflect.Slice:
		elem := shapeOf(v.Type().Elem())
		w.addArray(v.Pointer(), int64(v.Cap())*elem.size, elem.pointers)
		if elem.refers {
			done := w.reach(place{v.Pointer(), elem}, int64(v.Len()))
			w.visitElements(v, int(done), elem)
		}
	case reflect.Map:
		if w.reach(place{v.Pointer(), s}, 1) == 0 {
			w.followMap(v)
		}
	case reflect.Chan:
		if w.reach(place{v.Pointer(), s}, 1) == 0 {
			w.add(channelBytes(v.Cap(), shapeOf(v.Type().Elem())))
		}
	case reflect.Interface:
		w.followInterface(v)
	}
}

// followInterface counts the value in an interface. Unless that is a lone pointer, Go
// keeps it in a box of its own, which copies of the interface share.
func (w *walk) followInterface(v reflect.Value) {
	value := v.Elem()
	s := shapeOf(value.Type())
	if !s.pointers || s.size != word {
		box := (*[2]uintptr)(unsafe.Pointer(v.UnsafeAddr()))[1] // the word after the type
		if w.reach(place{box, s}, 1) > 0 {
			return
		}
		w.add(boxBytes(value, s))
	}
	if kind := value.Kind(); s.sizer || s.refers && (kind == reflect.Struct || kind == reflect.Array) {
		value = copyOf(value)
	}
	w.visit(value, s)
}

// addArray counts the memory of a string or slice. Slices of one array start at different
// addresses but have room up to the same end, so that is what it is known by.
func (w *walk) addArray(start uintptr, size int64, pointers bool) {
	if size > 0 {
		before := w.reach(place{address: start + uintptr(size) - 1}, size)
		w.add(allocated(size, pointers) - allocated(before, pointers))
	}
}

func (w *walk) visitElements(v reflect.Value, from int, elem *shape) {
	for i := from; i < v.Len(); i++ {
		w.visit(v.Index(i), elem)
	}
}

func (w *walk) followMap(m reflect.Value) {
	t := m.Type()
	w.add(mapBytes(t, m.Len()))
	keyShape, elemShape := shapeOf(t.Key()), shapeOf(t.Elem())
	if !keyShape.refers && !elemShape.refers {
		return
	}
	key, elem := reflect.New(t.Key()).Elem(), reflect.New(t.Elem()).Elem()
	for entries := m.MapRange(); entries.Next(); {
		key.SetIterKey(entries)
		w.visit(key, keyShape)
		elem.SetIterValue(entries)
		w.visit(elem, elemShape)
	}
}

// exposed returns a field in a form that can be copied, and whose methods can be called,
// even if it is unexported.
func exposed(field reflect.Value) reflect.Value {
	if field.CanInterface() {
		return field
	}
	return reflect.NewAt(field.Type(), unsafe.Pointer(field.UnsafeAddr())).Elem()
}

// copyOf returns an addressable copy of v.
func copyOf(v reflect.Value) reflect.Value {
	c := reflect.New(v.Type()).Elem()
	c.Set(v)
	return c
}
