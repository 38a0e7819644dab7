package persist

import (
	"context"
	"fmt"
	"io"

	"github.com/cortado-cache/cortado"
)

// maxHeld is the most bytes of the best records that are decoded before they are
// stored. Those stored together keep their order of use.
const maxHeld = 4 << 20

// RestoreFrom reads what [SaveTo] wrote into c, and returns how many values it stored.
// It blocks until it has read the last byte of that, and reads no further.
//
// It skips values that have expired, and keys that c has or is loading. It evicts
// nothing. Other calls may run meanwhile, but a key that one of them invalidates can
// still be restored, so it is best to restore before serving.
//
// If the data turns out to be damaged, the values from before the damage stay. They
// have passed their checksums.
func RestoreFrom[K comparable, V any](r io.Reader, c *cortado.Cache[K, V], opts Options[K, V]) (restored int, err error) {
	if c == nil {
		return 0, errNoCache
	}
	opts.setDefaults()
	s := &restoring[K, V]{cache: c, opts: opts}
	if err = safely(func() error { return s.restore(&blockReader{from: r}) }); err == nil {
		_, err = c.GetAll(context.Background(), nil) // ErrClosed
	}
	return s.restored, err
}

// restoring is one call of RestoreFrom.
type restoring[K comparable, V any] struct {
	cache *cortado.Cache[K, V]
	opts  Options[K, V]

	held      []cortado.Entry[K, V]
	heldBytes int
	records   uint64 // read so far
	toCome    int64  // about how many records of restBlocks are left

	offered, restored int
}

func (s *restoring[K, V]) restore(in *blockReader) error {
	if err := s.readHeader(in); err != nil {
		return err
	}
	for {
		kind, body, err := in.next()
		if kind != bestBlock || s.heldBytes > maxHeld {
			s.store()
		}
		switch {
		case err != nil:
			return err
		case kind == endBlock:
			if n := body.number(); n != s.records {
				return damaged("it has %d entries, and says %d", s.records, n)
			}
			return nil
		case kind == bestBlock:
			err = s.readRecords(body, ranks)
		case kind == restBlock:
			before := s.records
			err = s.readRecords(body, s.ranksThatFit())
			s.toCome -= int64(s.records - before)
		default:
			err = damaged("it has a block of the unknown kind %q", kind)
		}
		if err != nil {
			return err
		}
	}
}

func (s *restoring[K, V]) readHeader(in *blockReader) error {
	if err := in.begin(); err != nil {
		return err
	}
	kind, header, err := in.next()
	if err != nil {
		return err
	}
	schema := header.number()
	if s.toCome = int64(header.number()); kind != headerBlock || header.bad {
		return damaged("it has no header")
	}
	if schema != uint64(s.opts.SchemaVersion) {
		return fmt.Errorf("%w: the file has schema version %d, and SchemaVersion is %d", ErrVersion, schema, s.opts.SchemaVersion)
	}
	return nil
}

// readRecords decodes the records of a block whose ranks are below limit.
func (s *restoring[K, V]) readRecords(body fields, limit int) (err error) {
	s.heldBytes += len(body.data)
	for len(body.data) > 0 {
		e, rank, key, value := readRecord[K, V](&body)
		if s.records++; body.bad {
			return damaged("entry %d is malformed", s.records)
		}
		if rank >= limit {
			continue
		}
		if e.Key, err = s.opts.KeyCodec.Unmarshal(key); err != nil {
			return fmt.Errorf("persist: decoding the key of entry %d: %w", s.records, err)
		}
		if e.Value, err = s.opts.Codec.Unmarshal(value); err != nil {
			return fmt.Errorf("persist: decoding the value of entry %d: %w", s.records, err)
		}
		s.held = append(s.held, e)
	}
	return nil
}

func (s *restoring[K, V]) store() {
	s.offered += len(s.held)
	s.restored += s.cache.Warm(s.held)
	clear(s.held)
	s.held, s.heldBytes = s.held[:0], 0
}

// ranksThatFit returns how many ranks the cache seems to have room for. The records to
// come are in no order, so they are taken to be like those so far: as heavy, and as
// often expired. It is worked out afresh for each block, which mends any error.
func (s *restoring[K, V]) ranksThatFit() int {
	stats := s.cache.Stats()
	if s.restored == 0 || stats.Entries == 0 || s.toCome <= 0 {
		return ranks
	}
	room := float64(s.cache.Capacity() - stats.Weight)
	need := float64(s.toCome) * float64(s.restored) / float64(s.offered) * float64(stats.Weight) / float64(stats.Entries)
	const slack = 1.05 // since a cache that is left short is worse than one slightly out of order
	return int(min(ranks, ranks*slack*room/need+1))
}
