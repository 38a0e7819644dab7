package persist

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
)

// The file's layout is in docs/formats.md.
const (
	magic         = "cortado\x00"
	formatVersion = 1

	blockSize = 64 << 10               // a block is ended once it has this much
	maxBlock  = math.MaxInt32          // which only one large record can take it near
	maxRecord = maxBlock - 2*blockSize // for a key and its value

	// The kinds of block, in their order.
	headerBlock = 'H'
	bestBlock   = 'B' // the most valuable records, in order
	restBlock   = 'R'
	endBlock    = 'E'
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A blockWriter writes a file's blocks.
type blockWriter struct {
	to    io.Writer
	sum   uint32 // of all the blocks so far
	block []byte // 8 bytes for its head, and then the block being made; or empty
}

func (w *blockWriter) begin() error {
	_, err := w.to.Write(binary.LittleEndian.AppendUint32([]byte(magic), formatVersion))
	return err
}

// open makes sure that the block being made is of this kind, and has room.
func (w *blockWriter) open(kind byte) error {
	if len(w.block) > 0 && w.block[8] == kind && len(w.block) < blockSize {
		return nil
	}
	err := w.flush()
	w.block = append(w.block, 0, 0, 0, 0, 0, 0, 0, 0, kind)
	return err
}

func (w *blockWriter) flush() error {
	if len(w.block) == 0 {
		return nil
	}
	body := w.block[8:]
	binary.LittleEndian.PutUint32(w.block, uint32(len(body)))
	binary.LittleEndian.PutUint32(w.block[4:], crc32.Checksum(w.block[:4], castagnoli))
	w.sum = crc32.Update(w.sum, castagnoli, body)
	whole := binary.LittleEndian.AppendUint32(w.block, w.sum)
	w.block = whole[:0]
	_, err := w.to.Write(whole)
	return err
}

// A blockReader reads a file's blocks. It reads nothing beyond the one that it returns.
type blockReader struct {
	from   io.Reader
	sum    uint32
	offset int64
	buffer bytes.Buffer
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// read returns the next n bytes, which are valid until the next call. It allocates
// only as they arrive, since n may be false.
func (r *blockReader) read(n int64) ([]byte, error) {
	r.buffer.Reset()
	got, err := io.CopyN(&r.buffer, r.from, n)
	r.offset += got
	if errors.Is(err, io.EOF) {
		err = damaged("it is cut short, at byte %d", r.offset)
	}
	return r.buffer.Bytes(), err
}

func (r *blockReader) begin() error {
	head, err := r.read(int64(len(magic)) + 4)
	if n := min(len(head), len(magic)); string(head[:n]) != magic[:n] {
		return damaged("it is some other kind of file")
	}
	if err != nil {
		return err
	}
	if version := binary.LittleEndian.Uint32(head[len(magic):]); version != formatVersion {
		return fmt.Errorf("%w: the file has format %d, and this release reads %d", ErrVersion, version, formatVersion)
	}
	return nil
}

// next returns a block whose checksum is right.
func (r *blockReader) next() (kind byte, body fields, err error) {
	at := r.offset
	head, err := r.read(8)
	if err != nil {
		return 0, body, err
	}
	size := int64(binary.LittleEndian.Uint32(head))
	if crc32.Checksum(head[:4], castagnoli) != binary.LittleEndian.Uint32(head[4:]) || size == 0 || size > maxBlock {
		return 0, body, damaged("the length of the block at byte %d fails its checksum", at)
	}
	data, err := r.read(size + 4)
	if err != nil {
		return 0, body, err
	}
	r.sum = crc32.Update(r.sum, castagnoli, data[:size])
	if r.sum != binary.LittleEndian.Uint32(data[size:]) {
		return 0, body, damaged("the block at byte %d fails its checksum", at)
	}
	return data[0], fields{data: data[1:size]}, nil
}

// fields is what is left of a block. Reading past its end gives zeros, and sets bad.
type fields struct {
	data []byte
	bad  bool
}

func (f *fields) number() uint64 {
	n, size := binary.Uvarint(f.data)
	if size <= 0 {
		f.data, f.bad = nil, true
		return 0
	}
	f.data = f.data[size:]
	return n
}

func (f *fields) bytes() []byte {
	n := f.number()
	if n > uint64(len(f.data)) {
		f.data, f.bad = nil, true
		return nil
	}
	b := f.data[:n:n]
	f.data = f.data[n:]
	return b
}
