// Package compress wraps a codec, so that large values are stored compressed with zstd.
// It serves the tiered and external caches, and package persist.
package compress

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/klauspost/compress/zstd"

	"github.com/cortado-cache/cortado/adapters/external"
	"github.com/cortado-cache/cortado/internal/check"
)

// Options configure the codec. The zero value is ready to use. Sizes are those of the
// wrapped codec's bytes.
type Options struct {
	// MinBytes is the size of the smallest value that is compressed. 0 means 1,024.
	// With math.MaxInt the codec reads compressed values, and writes none yet.
	MinBytes int

	// MaxBytes is the most that a value may expand to, so that a few stored bytes cannot
	// use up the memory. A larger one is refused, when it is written and when it is read,
	// with [external.ErrTooLarge]. 0 means 16 MiB, and it is at most 512 MiB.
	MaxBytes int
}

// header begins each compressed value, and is part of the stored format. It is a zstd
// skippable frame, so the whole is a valid zstd stream. zstd's own magic number would
// not do, since the wrapped codec's bytes may be a zstd stream too.
var header = []byte("\x5c\x2a\x4d\x18\x07\x00\x00\x00cortado")

// New returns a codec that compresses what codec gives, or an error that names the bad
// option. A nil codec means JSON. Values that are small or do not shrink are stored as codec
// gives them, and what codec alone has stored is read as before.
//
// The result is safe for concurrent use, and has nothing to close. It keeps a few MB for each
// processor that uses it. Calls beyond GOMAXPROCS wait for one another.
func New[V any](codec external.Codec[V], opts Options) (external.Codec[V], error) {
	c, err := newCompressor(opts)
	if err != nil {
		return nil, err
	}
	if codec == nil {
		codec = external.JSON[V]()
	}
	return wrapper[V]{codec, c}, nil
}

type wrapper[V any] struct {
	inner external.Codec[V]
	*compressor
}

func (w wrapper[V]) Marshal(value V) ([]byte, error) {
	data, err := w.inner.Marshal(value)
	if err != nil {
		return nil, err
	}
	return w.compress(data)
}

func (w wrapper[V]) Unmarshal(data []byte) (none V, _ error) {
	data, err := w.expand(data)
	if err != nil {
		return none, err
	}
	return w.inner.Unmarshal(data)
}

type compressor struct {
	minBytes, maxBytes int
	encoder            *zstd.Encoder
	decoder            *zstd.Decoder
}

func newCompressor(opts Options) (*compressor, error) {
	if err := check.First("compress",
		check.NotNegative("MinBytes", opts.MinBytes),
		check.NotNegative("MaxBytes", opts.MaxBytes),
		check.That(opts.MaxBytes <= zstd.MaxWindowSize, "MaxBytes must be at most %d, got %d", zstd.MaxWindowSize, opts.MaxBytes),
	); err != nil {
		return nil, err
	}
	// A single segment always states its size, and the decoder may fill only that much.
	encoder, encoderErr := zstd.NewWriter(nil, zstd.WithSingleSegment(true), zstd.WithWindowSize(1<<20), zstd.WithLowerEncoderMem(true))
	decoder, decoderErr := zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderConcurrency(0))
	return &compressor{
		minBytes: cmp.Or(opts.MinBytes, 1<<10), maxBytes: cmp.Or(opts.MaxBytes, 16<<20),
		encoder: encoder, decoder: decoder,
	}, errors.Join(encoderErr, decoderErr)
}

func (c *compressor) compress(data []byte) ([]byte, error) {
	ambiguous := bytes.HasPrefix(data, header) // as it is, it would be taken for compressed
	if len(data) < c.minBytes && !ambiguous {
		return data, nil
	}
	if len(data) > c.maxBytes {
		return nil, c.tooLarge(uint64(len(data)))
	}
	compressed := c.encoder.EncodeAll(data, bytes.Clone(header))
	if len(compressed) >= len(data) && !ambiguous {
		return data, nil
	}
	return compressed, nil
}

func (c *compressor) expand(data []byte) ([]byte, error) {
	frame, compressed := bytes.CutPrefix(data, header)
	if !compressed {
		return data, nil
	}
	var h zstd.Header
	if err := h.Decode(frame); err != nil {
		return nil, fmt.Errorf("compress: %w", err)
	}
	if h.FrameContentSize > uint64(c.maxBytes) {
		return nil, c.tooLarge(h.FrameContentSize)
	}
	expanded, err := c.decoder.DecodeAll(frame, make([]byte, 0, h.FrameContentSize))
	if err != nil {
		return nil, fmt.Errorf("compress: %w", err)
	}
	return expanded, nil
}

func (c *compressor) tooLarge(size uint64) error {
	return fmt.Errorf("compress: %w: %d bytes when expanded, and MaxBytes is %d", external.ErrTooLarge, size, c.maxBytes)
}
