package memoize

import "github.com/cortado-cache/cortado/internal/entry"

// tagIndex finds the stored entries that carry a tag. A tag leaves with its last entry.
type tagIndex[K comparable, V any] map[string]map[*entry.Entry[K, V]]struct{}

func (x *tagIndex[K, V]) add(e *entry.Entry[K, V]) {
	for _, tag := range extraOf(e).Tags {
		if *x == nil {
			*x = make(tagIndex[K, V])
		}
		if (*x)[tag] == nil {
			(*x)[tag] = make(map[*entry.Entry[K, V]]struct{})
		}
		(*x)[tag][e] = struct{}{}
	}
}

func (x *tagIndex[K, V]) remove(e *entry.Entry[K, V]) {
	for _, tag := range extraOf(e).Tags {
		delete((*x)[tag], e)
		if len((*x)[tag]) == 0 {
			delete(*x, tag)
		}
		if len(*x) == 0 {
			*x = nil // an emptied map keeps its memory
		}
	}
}
