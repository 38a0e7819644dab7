package weigh

import (
	"reflect"
	"strings"
	"sync"
)

// A shape is what a walk needs to know of a type. It is worked out once.
type shape struct {
	size     int64
	pointers bool    // the garbage collector scans it
	refers   bool    // it may refer to memory that counts, so a walk must look inside
	sizer    bool    // a pointer to it is a Sizer
	fields   []field // of a struct, those that refer
}

type field struct {
	index int
	shape *shape
}

var shapes sync.Map // of reflect.Type to *shape

func shapeOf(t reflect.Type) *shape {
	s, ok := shapes.Load(t)
	if !ok {
		s, _ = shapes.LoadOrStore(t, newShape(t))
	}
	return s.(*shape)
}

// newShape looks through no pointer, slice or map, so it ends on a recursive type.
func newShape(t reflect.Type) *shape {
	s := &shape{size: int64(t.Size()), sizer: reflect.PointerTo(t).Implements(reflect.TypeFor[Sizer]())}
	switch t.Kind() {
	case reflect.Pointer:
		s.pointers, s.refers = true, !isShared(t.Elem())
	case reflect.String, reflect.Slice, reflect.Map, reflect.Interface, reflect.Chan:
		s.pointers, s.refers = true, true
	case reflect.Func, reflect.UnsafePointer:
		s.pointers = true
	case reflect.Array:
		if t.Len() > 0 {
			elem := shapeOf(t.Elem())
			s.pointers, s.refers = elem.pointers, elem.refers
		}
	case reflect.Struct:
		for i := range t.NumField() {
			f := t.Field(i)
			inner := shapeOf(f.Type)
			s.pointers = s.pointers || inner.pointers
			if inner.refers && f.Tag.Get("weigh") != "-" {
				s.fields = append(s.fields, field{i, inner})
			}
		}
		s.refers = len(s.fields) > 0 && !isShared(t)
	}
	s.refers = s.refers || s.sizer
	return s
}

// isShared reports whether what t holds belongs to the whole process. Ordinary values
// lead to these types through fields that their users cannot tag.
func isShared(t reflect.Type) bool {
	name, _, _ := strings.Cut(t.Name(), "[")
	switch t.PkgPath() + "." + name {
	case "time.Location", "reflect.rtype", "internal/abi.Type", "unique.Handle",
		"google.golang.org/protobuf/internal/impl.MessageInfo":
		return true
	}
	return false
}
