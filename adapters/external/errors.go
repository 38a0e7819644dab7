package external

import (
	"errors"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/link"
	"github.com/cortado-cache/cortado/memoize"
)

// Match these with [errors.Is], which also finds the cause behind each.
// A write that fails with ErrTimeout or ErrNetwork may have been applied.
var (
	// ErrNotFound is a miss. It is the same value as cortado.ErrNotFound.
	ErrNotFound = memoize.ErrNotFound

	// ErrClosed fails calls of a closed cache. It is the same value as cortado.ErrClosed.
	ErrClosed = memoize.ErrClosed

	// ErrTimeout means that the store did not answer by the context's deadline,
	// the Timeout option or its client's own timeout.
	ErrTimeout = link.ErrTimeout

	// ErrNetwork means that the store could not be reached, or refused the call.
	ErrNetwork = link.ErrNetwork

	// ErrCodec fails a write whose value cannot be encoded. Stored bytes that
	// cannot be decoded are a miss, and OnError receives this.
	ErrCodec = keyspace.ErrCodec

	// ErrTooLarge fails a write whose value is over MaxValueBytes or the store's limit.
	ErrTooLarge = store.ErrTooLarge

	// ErrConflict is what OnError receives when a commit invalidates keys that
	// had changed. It also fails a conditional write that loses 100 races in a row.
	ErrConflict = keyspace.ErrConflict

	// ErrFactoryResult fails a GetAllOrLoad whose factory left out a key.
	ErrFactoryResult = errors.New("external: factory left out a key")

	// ErrNoWork fails a call that needs a [Work], when its context has none or
	// that work has ended.
	ErrNoWork = errors.New("external: no work in progress; use Begin or Middleware")
)
