package persist

import (
	"errors"
	"fmt"
)

// maxNamed is how many of the entries that were left out an error names.
const maxNamed = 3

// omissions are the entries that one save or restore has had to leave out.
type omissions struct {
	count uint64
	named []error // the first few
}

// add records that an entry was left out, and why. It calls name only if that is needed.
func (o *omissions) add(why error, name func() string) {
	o.count++
	if len(o.named) < maxNamed {
		o.named = append(o.named, fmt.Errorf("%s: %w", name(), why))
	}
}

// result returns the error for a call in which so many other entries were saved or
// decoded, as verb says. It is nil if none was left out.
func (o *omissions) result(verb string, others uint64) error {
	switch {
	case o.count == 0:
		return nil
	case others == 0:
		return fmt.Errorf("persist: none of %d entries could be %s: %w", o.count, verb, errors.Join(o.named...))
	}
	return fmt.Errorf("%w: %d could not be %s, and the other %d were: %w", ErrPartial, o.count, verb, others, errors.Join(o.named...))
}
