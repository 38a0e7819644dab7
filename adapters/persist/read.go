package persist

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"math"

	"github.com/cortado-cache/cortado"
)

const (
	// maxHeld is the most bytes of the best records that are decoded before they are
	// stored. Those stored together keep their order of use.
	maxHeld = 4 << 20

	// maxCopied is the most bytes of a stream that are set aside in memory.
	maxCopied = 64 << 20
)

// RestoreFrom reads what [SaveTo] wrote into c, and returns how many values it stored.
// It blocks until it has read the last byte of that, and reads no further.
//
// It skips values that have expired or that there is no room for, and keys that c has or
// is loading. It evicts nothing. Other calls may run meanwhile, but a key that one of them
// invalidates can still be restored, so it is best to restore before serving.
//
// If c seems too small, up to 64 MB of the less valuable entries wait in memory until the
// rest are stored. If more must be passed over, and c then has room left, the error is [ErrPartial].
//
// An entry that the codecs cannot read is left out; if others could be read, the error is
// [ErrPartial]. If the data turns out to be damaged, the values from before the damage
// stay. They have passed their checksums.
func RestoreFrom[K comparable, V any](r io.Reader, c *cortado.Cache[K, V], opts Options[K, V]) (restored int, err error) {
	return restore(r, nil, c, opts)
}

// restore is RestoreFrom. file is the same data as r, or nil if that cannot be read again.
func restore[K comparable, V any](r io.Reader, file io.ReaderAt, c *cortado.Cache[K, V], opts Options[K, V]) (int, error) {
	if c == nil {
		return 0, errNoCache
	}
	opts.setDefaults()
	s := &restoring[K, V]{cache: c, opts: opts, file: file, surely: ranks}
	err := safely(func() error {
		err := s.readAll(&blockReader{from: r})
		return cmp.Or(err, s.fillUp())
	})
	if err == nil {
		_, err = c.GetAll(context.Background(), nil) // ErrClosed
	}
	return s.restored, cmp.Or(err, s.omitted.result("decoded", uint64(s.offered)), s.shortfall())
}

// restoring is one call of restore.
//
// The records outside the best come in no order, and a cache that is too small should
// get the better ranks. How many ranks fit can only be guessed, since the weights are
// not known until the values are stored. So the guess decides the order and no more:
// the ranks beyond it are set aside, and offered at the end for as long as there is room.
type restoring[K comparable, V any] struct {
	cache *cortado.Cache[K, V]
	opts  Options[K, V]
	file  io.ReaderAt // or nil

	held      []cortado.Entry[K, V]
	heldBytes int
	records   uint64 // read so far
	toCome    int64  // about how many records of restBlocks are left

	roomy       bool // the cache had room for all that the saved one weighed
	surely      int  // the ranks below this are stored as they come
	aside       []asideBlock
	copiedBytes int
	passedOver  bool // some records could not be set aside

	offered, restored int
	taking            bool // the cache stored some of the last records offered
	omitted           omissions
}

// An asideBlock is a block with records that have not been offered to the cache.
type asideBlock struct {
	offered int    // the ranks below this have been
	before  uint64 // how many records come before it

	// Where to read it again, with the checksum so far; or, from a stream, a copy.
	offset int64
	sum    uint32
	copied []byte
}

// readAll reads every block, and stores the records that seem to fit.
func (s *restoring[K, V]) readAll(in *blockReader) error {
	if err := s.readHeader(in); err != nil {
		return err
	}
	for {
		block := asideBlock{before: s.records, offset: in.offset, sum: in.sum}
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
			s.records, err = s.readRecords(body, s.records, 0, ranks)
		case kind == restBlock:
			err = s.readRest(body, block)
		default:
			err = damaged("it has a block of the unknown kind %q", kind)
		}
		if err != nil {
			return err
		}
	}
}

// readRest decodes the records of a restBlock that seem to fit, and sets the others aside.
func (s *restoring[K, V]) readRest(body fields, block asideBlock) (err error) {
	guess := s.ranksThatFit()
	if guess < ranks {
		// Too low a guess costs only time, since the rest are set aside. Too high a
		// one gives away room that better records, yet to come, should have had.
		s.surely = min(s.surely, guess*7/8)
	}
	block.offered = s.surely
	switch {
	case block.offered == ranks || s.room() <= 0: // nothing is left for later
	case s.file != nil:
		s.aside = append(s.aside, block)
	case s.copiedBytes+len(body.data) <= maxCopied:
		block.copied = bytes.Clone(body.data)
		s.copiedBytes += len(block.copied)
		s.aside = append(s.aside, block)
	default:
		block.offered = guess
		s.passedOver = s.passedOver || guess < ranks
	}
	s.records, err = s.readRecords(body, block.before, 0, block.offered)
	s.toCome -= int64(s.records - block.before)
	return err
}

// fillUp offers the records that were set aside, the better ranks first, until the cache
// is full. Each pass takes twice as many ranks as the last, so there are eight at most.
func (s *restoring[K, V]) fillUp() error {
	limit := ranks
	for _, block := range s.aside {
		limit = min(limit, block.offered)
	}
	again := &blockReader{}
	for step := 1; limit < ranks; step *= 2 {
		limit += step
		for i := range s.aside {
			block := &s.aside[i]
			if block.offered >= limit {
				continue
			}
			if s.room() <= 0 {
				return nil
			}
			body, err := s.bodyOf(block, again)
			if err == nil {
				_, err = s.readRecords(body, block.before, block.offered, limit)
			}
			if err != nil {
				return err
			}
			block.offered = limit
			s.store()
		}
	}
	return nil
}

// bodyOf returns a block that was set aside. It uses in's buffer.
func (s *restoring[K, V]) bodyOf(block *asideBlock, in *blockReader) (fields, error) {
	if s.file == nil {
		return fields{data: block.copied}, nil
	}
	in.from = io.NewSectionReader(s.file, block.offset, math.MaxInt64-block.offset)
	in.offset, in.sum = block.offset, block.sum
	_, body, err := in.next()
	return body, err
}

// shortfall returns an error if records were passed over, and the cache was still taking values at the end.
func (s *restoring[K, V]) shortfall() error {
	if !s.passedOver || !s.taking || s.room() <= 0 {
		return nil
	}
	return fmt.Errorf("%w: they seemed not to fit, and a stream cannot be read again; restore from a file", ErrPartial)
}

func (s *restoring[K, V]) room() int64 { return s.cache.Capacity() - s.cache.Stats().Weight }

func (s *restoring[K, V]) readHeader(in *blockReader) error {
	if err := in.begin(); err != nil {
		return err
	}
	kind, header, err := in.next()
	if err != nil {
		return err
	}
	schema := header.number()
	s.toCome = int64(header.number())
	if kind != headerBlock || header.bad {
		return damaged("it has no header")
	}
	if len(header.data) > 0 {
		s.roomy = header.number() <= uint64(max(0, s.room()))
	}
	if schema != uint64(s.opts.SchemaVersion) {
		return fmt.Errorf("%w: the file has schema version %d, and SchemaVersion is %d", ErrVersion, schema, s.opts.SchemaVersion)
	}
	return nil
}

// readRecords decodes the records of a block whose ranks are at least first and below
// limit. It is given the number of records before the block, and returns the number after.
func (s *restoring[K, V]) readRecords(body fields, n uint64, first, limit int) (uint64, error) {
	s.heldBytes += len(body.data)
	for len(body.data) > 0 {
		e, rank, key, value := readRecord[K, V](&body)
		n++
		if body.bad {
			return n, damaged("entry %d is malformed", n)
		}
		if rank < first || rank >= limit {
			continue
		}
		var err error
		e.Key, e.Value, err = s.opts.decode(key, value)
		if err != nil {
			s.omitted.add(err, func() string { return fmt.Sprintf("entry %d, with key %.100q", n, key) })
			continue
		}
		s.held = append(s.held, e)
	}
	return n, nil
}

func (s *restoring[K, V]) store() {
	if len(s.held) > 0 {
		stored := s.cache.Warm(s.held)
		s.offered += len(s.held)
		s.restored += stored
		s.taking = stored > 0
	}
	clear(s.held)
	s.held, s.heldBytes = s.held[:0], 0
}

// ranksThatFit guesses how many ranks the cache has room for. The records to
// come are in no order, so they are taken to be like those so far: as heavy, and as
// often expired. It is worked out afresh for each block.
func (s *restoring[K, V]) ranksThatFit() int {
	stats := s.cache.Stats()
	if s.roomy || s.restored == 0 || stats.Entries == 0 || s.toCome <= 0 {
		return ranks
	}
	room := float64(s.cache.Capacity() - stats.Weight)
	need := float64(s.toCome) * float64(s.restored) / float64(s.offered) * float64(stats.Weight) / float64(stats.Entries)
	const slack = 1.05 // so that a cache which is just large enough takes every rank
	return int(min(ranks, ranks*slack*max(0, room)/need+1))
}
