package store

import (
	"maps"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

// Tagged returns the index of the entries that carry tag, for reading, or nil.
func (s *Store[K, V]) Tagged(tag string) *index.Index[K, V] { return s.tags.byTag[tag] }

// Tags yields the tags that some entry carries.
func (s *Store[K, V]) Tags(yield func(string) bool) { maps.Keys(s.tags.byTag)(yield) }

// tagIndex finds the entries that carry a tag. A tag leaves with its last entry.
type tagIndex[K comparable, V any] struct {
	byTag map[string]*index.Index[K, V]
	peak  int // the most tags that byTag has had
	shift uint8
}

func (t *tagIndex[K, V]) add(e *entry.Entry[K, V]) {
	for _, tag := range entry.HeadOf(e).Notes().Tags {
		x := t.byTag[tag]
		if x == nil {
			if t.byTag == nil {
				t.byTag = make(map[string]*index.Index[K, V])
			}
			x = new(index.Index[K, V])
			x.Init(t.shift)
			t.byTag[tag] = x
			t.peak = max(t.peak, len(t.byTag))
		}
		x.Add(e)
	}
}

func (t *tagIndex[K, V]) remove(e *entry.Entry[K, V]) {
	for _, tag := range entry.HeadOf(e).Notes().Tags {
		x := t.byTag[tag]
		if x.Remove(e); x.Len() == 0 {
			delete(t.byTag, tag)
		}
	}
	if len(t.byTag) < t.peak/16 { // a map never gives memory back
		t.byTag, t.peak = maps.Collect(maps.All(t.byTag)), len(t.byTag)
	}
}
