package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
	"github.com/ulikunitz/xz/lzma"
)

// decompress returns the plain content of r, and a function that frees the decoder.
func (l *reader) decompress(r io.Reader) (plain io.Reader, release func(), err error) {
	packed := &counter{r: r}
	in := bufio.NewReaderSize(packed, 64<<10)
	head, err := in.Peek(64)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, nil, err
	}
	out := &bounded{plain: counter{r: in}, packed: packed}
	release = func() {}
	switch {
	case bytes.HasPrefix(head, []byte("\x1f\x8b\x08")):
		out.codec = "gzip"
		out.plain.r, err = gzip.NewReader(in)
	case bytes.HasPrefix(head, []byte("\xfd7zXZ\x00")):
		out.codec = "xz"
		if size := xzWindow(head); size > maxWindow {
			return nil, nil, fmt.Errorf("the xz dictionary of %d MiB is over the limit of %d MiB; %s",
				size>>20, maxWindow>>20, pipeAdvice)
		}
		var d *xz.Reader
		d, err = xz.NewReader(in)
		out.plain.r = xzReader{d, packed}
	case isZstd(head):
		out.codec = "zstd"
		var d *zstd.Decoder
		if d, err = zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow)); err == nil {
			out.plain.r, release = d, d.Close
		}
	default:
		return out, release, nil
	}
	if err != nil {
		return nil, nil, out.explain(err)
	}
	l.note("%s", out.codec)
	return out, release, nil
}

const pipeAdvice = "if the file is sound, decompress it first"

// isZstd also knows the skippable frame that pzstd writes first.
func isZstd(head []byte) bool {
	return bytes.HasPrefix(head, []byte("\x28\xb5\x2f\xfd")) ||
		len(head) >= 4 && head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18"
}

// xzWindow returns the dictionary size that the first block asks for, or 0.
// The decoder allocates it unchecked.
func xzWindow(head []byte) int64 {
	const blockAt, lzma2Filter = 12, "\x21\x01"
	if len(head) <= blockAt {
		return 0
	}
	block := head[blockAt:]
	block = block[:min(len(block), int(block[0])*4)] // without its checksum
	at := bytes.LastIndex(block, []byte(lzma2Filter))
	if at < 0 || at+2 >= len(block) {
		return 0
	}
	size, _ := lzma.DecodeDictCap(block[at+2]) // the decoder reports a bad value
	return size
}

// xzReader checks for the stream's footer, since the decoder takes a file that
// is cut off between blocks for a whole one.
type xzReader struct {
	*xz.Reader
	packed *counter
}

func (x xzReader) Read(p []byte) (int, error) {
	n, err := x.Reader.Read(p)
	if errors.Is(err, io.EOF) && x.packed.last != [2]byte{'Y', 'Z'} {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// counter counts the bytes read through it, and repeats its first error:
// bufio.Reader.Peek hands an error out only once.
type counter struct {
	r    io.Reader
	n    int64
	err  error
	last [2]byte // the last bytes that were not zero padding
}

func (c *counter) Read(p []byte) (n int, err error) {
	if c.err != nil {
		return 0, c.err
	}
	n, c.err = c.r.Read(p)
	c.n += int64(n)
	data := bytes.TrimRight(p[:n], "\x00")
	for _, b := range data[max(0, len(data)-2):] {
		c.last = [2]byte{c.last[1], b}
	}
	return n, c.err
}

// bounded is plain content under the limit on expansion.
type bounded struct {
	plain  counter
	packed *counter
	codec  string // empty when the input is not compressed
}

func (b *bounded) Read(p []byte) (int, error) {
	if total := b.plain.n; total > freeBytes && total/maxExpansion > b.packed.n {
		return 0, fmt.Errorf("the %s data expands more than the limit of %d times; %s", b.codec, maxExpansion, pipeAdvice)
	}
	n, err := b.plain.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = b.explain(err)
	}
	return n, err
}

func (b *bounded) explain(err error) error {
	switch {
	case b.packed.err != nil && !errors.Is(b.packed.err, io.EOF):
		return b.packed.err
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF):
		return fmt.Errorf("the %s data is cut short", b.codec)
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return fmt.Errorf("the zstd window is over the limit of %d MiB; %s", maxWindow>>20, pipeAdvice)
	}
	return fmt.Errorf("the %s data is damaged: %w", b.codec, err)
}
