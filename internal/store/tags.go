package store

import (
	"maps"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/index"
)

// CountTagged returns the number of entries that carry tag.
func (s *Store) CountTagged(tag string) int {
	if x := s.tags.byTag[tag]; x != nil {
		return x.Len()
	}
	return 0
}

// AppendTagged appends to dst the entries that carry tag, in a part of the store's range.
func (s *Store) AppendTagged(dst []*entry.Header, tag string, part index.Range) []*entry.Header {
	if x := s.tags.byTag[tag]; x != nil {
		return x.AppendRange(dst, part)
	}
	return dst
}

// tagIndex finds the entries that carry a tag. A tag leaves with its last entry.
type tagIndex struct {
	byTag map[string]*index.Index
	peak  int // the most tags that byTag has had
}

func (t *tagIndex) add(e *entry.Header, hashes index.Range) {
	for _, tag := range e.Notes().Tags {
		x := t.byTag[tag]
		if x == nil {
			if t.byTag == nil {
				t.byTag = make(map[string]*index.Index)
			}
			x = new(index.Index)
			x.Init(hashes, 0)
			t.byTag[tag] = x
			t.peak = max(t.peak, len(t.byTag))
		}
		x.Add(e)
	}
}

func (t *tagIndex) remove(e *entry.Header) {
	for _, tag := range e.Notes().Tags {
		x := t.byTag[tag]
		x.Remove(e)
		if x.Len() == 0 {
			delete(t.byTag, tag)
		}
	}
	if len(t.byTag) < t.peak/16 { // a map never gives memory back
		t.byTag, t.peak = maps.Collect(maps.All(t.byTag)), len(t.byTag)
	}
}
