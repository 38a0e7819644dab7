package entry

import "math"

// Notes are the rare facts about an entry. They are replaced, never changed, so
// readers need no lock.
type Notes struct {
	Err   error // the stored result is this failure
	Tags  []string
	Limit int64 // with idle expiry, the time that use cannot extend the entry past

	Reloading bool // a load that would replace the entry is in flight, or about to be

	// The reloads that have failed since the entry was written.
	Failures int
	FailedAt int64
	LastErr  error
}

// blank stands for the Notes of an entry that has none.
var blank = Notes{Limit: math.MaxInt64}

// Notes returns the entry's notes, which must not be changed.
func (h *Head) Notes() *Notes {
	if extra := h.extra.Load(); extra != nil {
		if notes := extra.notes.Load(); notes != nil {
			return notes
		}
	}
	return &blank
}

// Amend replaces the entry's notes with a changed copy, and returns the old ones.
// It is safe for concurrent use, and may call change more than once.
func (h *Head) Amend(change func(*Notes)) (old *Notes) {
	if h.extra.Load() == nil {
		h.extra.CompareAndSwap(nil, &Extra{weight: 1})
	}
	for slot := &h.extra.Load().notes; ; {
		current := slot.Load()
		if old = current; old == nil {
			old = &blank
		}
		notes := *old
		change(&notes)
		if slot.CompareAndSwap(current, &notes) {
			return old
		}
	}
}
