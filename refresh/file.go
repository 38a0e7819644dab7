package refresh

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// maxFileSize keeps a wrong path from filling memory.
const maxFileSize = 256 << 20

// File is like [Every], for a file and a function that parses it. StaleIfError is always
// set: a file that is missing, invalid or half-written keeps the last good value, and
// OnError hears why. The path is opened anew each time, so a rename or a swapped symlink
// is followed. Unchanged contents are not parsed again.
//
// A file counts as half-written if it is empty or changes while it is read. Beyond
// that only parse can tell, so write a new file and rename it into place. The
// limit is 256 MiB.
func File[V any](period time.Duration, path string, parse func([]byte) (V, error), opts Options[V]) (*Value[V], error) {
	if err := check.First("refresh",
		check.That(path != "", "path must not be empty"),
		check.That(parse != nil, "parse must not be nil"),
	); err != nil {
		return nil, err
	}
	type parsed struct {
		sum   [sha256.Size]byte
		value V
	}
	var last atomic.Pointer[parsed] // a load that timed out can overlap the next
	opts.StaleIfError = true
	return Every(period, func(context.Context) (value V, err error) {
		data, err := readWhole(path)
		if err != nil {
			return value, fmt.Errorf("refresh: reading %s: %w", path, err)
		}
		sum := sha256.Sum256(data)
		if known := last.Load(); known != nil && known.sum == sum {
			return known.value, nil
		}
		value, err = parse(data)
		if err != nil {
			return value, fmt.Errorf("refresh: parsing %s: %w", path, memoize.NotAbsent(err))
		}
		last.Store(&parsed{sum, value})
		return value, nil
	}, opts)
}

// readWhole returns the contents of a regular file that is not being written.
func readWhole(path string) ([]byte, error) {
	// Opening a pipe would block, so look first.
	if info, err := os.Stat(path); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	before, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if before.Size() > maxFileSize {
		return nil, fmt.Errorf("the file has %d bytes, and the limit is %d", before.Size(), maxFileSize)
	}
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize))
	if err != nil {
		return nil, err
	}
	after, err := f.Stat()
	switch {
	case err != nil:
		return nil, err
	case after.Size() != before.Size() || !after.ModTime().Equal(before.ModTime()):
		return nil, errors.New("the file changed while it was read")
	case len(data) == 0:
		return nil, errors.New("the file is empty, and may be half-written")
	}
	return data, nil
}
