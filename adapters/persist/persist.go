// Package persist saves a cache to a file and restores it, so that a program
// starts warm.
//
// Values keep their age and their deadline, and the time that the program was down
// counts against both. A cache that is smaller than the one saved gets those that
// the old backend would have kept longest, or the newest if that was a backend of the
// user's own. docs/formats.md describes the file.
package persist

import (
	"errors"
	"fmt"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/internal/guard"
)

var (
	// ErrDamaged fails the restoring of a file that is cut short, altered, or not a saved cache.
	ErrDamaged = errors.New("persist: not a whole saved cache")

	// ErrVersion fails the restoring of a file with another SchemaVersion, or in the
	// format of a later release.
	ErrVersion = errors.New("persist: another version")

	// ErrPartial means that a save or a restore left out some entries, and did the rest.
	// If the codecs could not carry them, the message names the keys of the first few.
	ErrPartial = errors.New("persist: some entries were left out")

	errNoCache = errors.New("persist: the cache must not be nil")
)

// Options say how keys and values are written. The zero value writes both as JSON.
// A file must be restored with the codecs that saved it.
type Options[K comparable, V any] struct {
	KeyCodec external.Codec[K] // nil means external.JSON
	Codec    external.Codec[V] // for values; nil means external.JSON

	// SchemaVersion is yours to raise when K or V changes its meaning or its codec.
	// A file with another is not restored.
	SchemaVersion uint32

	// For [SaveEvery] only.
	OnError func(error) // hears of each periodic save that fails or is partial; nil logs it through log/slog
	Clock   clock.Clock // nil means the real one
}

func (o *Options[K, V]) setDefaults() {
	if o.KeyCodec == nil {
		o.KeyCodec = external.JSON[K]()
	}
	if o.Codec == nil {
		o.Codec = external.JSON[V]()
	}
}

// safely calls fn, and returns a panic in the user's code as an error.
func safely(fn func() error) (err error) {
	guard.Run(func() { err = fn() }, func(cause error) { err = fmt.Errorf("persist: %w", cause) })
	return err
}
