package entry

import "math"

// Notes are the rare facts about an entry. They are replaced, never changed, so
// readers need no lock.
type Notes struct {
	Err  error // the stored result is this failure
	Tags []string

	// Limit is the time that use cannot extend the entry past. It is kept only with
	// idle expiry, and after End.
	Limit int64

	Bytes     uint32 // about the memory that a failure takes; kept only in a cache with weights
	Reloading bool   // a load that would replace the entry is in flight, or about to be

	// The reloads that have failed since the entry was written.
	Failures int
	FailedAt int64
	LastErr  error
}

// blank stands for the Notes of an entry that has none.
var blank = Notes{Limit: math.MaxInt64}

// Notes returns the entry's notes, which must not be changed.
func (h *Header) Notes() *Notes {
	if x := h.extra.Load(); x != nil {
		if notes := x.notes.Load(); notes != nil {
			return notes
		}
	}
	return &blank
}

// SetNotes sets the notes of an entry that has not been stored.
func (h *Header) SetNotes(notes *Notes) { h.needExtra().notes.Store(notes) }

// Amend replaces the entry's notes with a changed copy, and returns the old ones.
// It is safe for concurrent use, and may call change more than once.
func (h *Header) Amend(change func(*Notes)) (old *Notes) {
	slot := &h.needExtra().notes
	for {
		current := slot.Load()
		old = current
		if old == nil {
			old = &blank
		}
		notes := *old
		change(&notes)
		if slot.CompareAndSwap(current, &notes) {
			return old
		}
	}
}
