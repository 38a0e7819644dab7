package store

import (
	"strconv"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
)

func TestTagIndexShrinksAsEntriesLeave(t *testing.T) {
	shared := &Shared{
		SameKey: func(a, b *entry.Header) bool { return entry.KeyOf[int](a) == entry.KeyOf[int](b) },
		Due:     func(int64) {},
		Rules: &Rules{Tags: func(e *entry.Header) []string {
			own := strconv.Itoa(entry.KeyOf[int](e))
			return []string{own, own, "all"}
		}},
	}
	shared.Init(10, nil)
	var s Store
	s.Init(shared, 0, 0, 0)
	for i := range 200 {
		e := entry.New(i%100, i, uint32(i%100)*0x9e3779b1, true)
		shared.Rules.Prepare(e, shared.Rules.TagsOf(e), 0, time.Minute)
		old := s.Find(e)
		s.CanPay(e, old)
		s.Write(e, old, Replaced, 0)
		s.Finish()
	}
	if got, want := len(s.tags.byTag), s.Values()+1; got != want || s.Values() != 10 {
		t.Errorf("%d values have %d tags, want 10 with %d", s.Values(), got, want)
	}
	s.Reclaim(int64(time.Minute))
	if got := len(s.tags.byTag); got != 0 {
		t.Errorf("%d tags are left, want 0", got)
	}
}
