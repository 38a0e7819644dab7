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

// decompress returns the plain content of r. No decoder starts a goroutine, so none needs closing.
func (l *reader) decompress(r io.Reader) (plain io.Reader, err error) {
	out := &unpacker{packed: counter{r: r}}
	in := bufio.NewReaderSize(&out.packed, 64<<10)
	head, _ := in.Peek(8) // counter repeats any error
	switch {
	case bytes.HasPrefix(head, []byte("\x1f\x8b\x08")):
		out.codec = "gzip"
		out.plain.r, err = gzip.NewReader(in)
	case bytes.HasPrefix(head, []byte("\xfd7zXZ\x00")):
		out.codec = "xz"
		out.plain.r, err = xz.ReaderConfig{DictCap: maxWindow}.NewReader(in)
	case bytes.HasPrefix(head, []byte("\x28\xb5\x2f\xfd")),
		len(head) >= 4 && head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18": // the skippable frame that pzstd writes first
		out.codec = "zstd"
		out.plain.r, err = zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
	default:
		return in, nil
	}
	if err != nil {
		return nil, out.explain(err)
	}
	l.note("%s", out.codec)
	return out, nil
}

const pipeAdvice = "if the file is sound, decompress it first"

// counter counts the bytes read through it, and repeats its first error:
// bufio.Reader.Peek hands an error out only once.
type counter struct {
	r    io.Reader
	n    int64
	err  error
	last [2]byte // the last bytes that were not zero padding
}

func (c *counter) Read(p []byte) (n int, err error) {
	if c.err == nil {
		n, c.err = c.r.Read(p)
	}
	data := bytes.TrimRight(p[:n], "\x00")
	for _, b := range data[max(0, len(data)-2):] {
		c.last = [2]byte{c.last[1], b}
	}
	c.n += int64(n)
	return n, c.err
}

// unpacker is plain content under the limit on expansion.
type unpacker struct {
	plain, packed counter
	codec         string
}

func (b *unpacker) Read(p []byte) (int, error) {
	if total := b.plain.n; total > freeBytes && total/maxExpansion > b.packed.n {
		return 0, fmt.Errorf("the %s data expands more than the limit of %d times; %s", b.codec, maxExpansion, pipeAdvice)
	}
	n, err := b.plain.Read(p)
	// The xz decoder takes a file that is cut off between blocks for a whole one, which ends in YZ.
	if err != nil && (!errors.Is(err, io.EOF) || b.codec == "xz" && b.packed.last != [2]byte{'Y', 'Z'}) {
		err = b.explain(err)
	}
	return n, err
}

func (b *unpacker) explain(err error) error {
	var dictionary *lzma.ErrDictSize
	switch {
	case b.packed.err != nil && !errors.Is(b.packed.err, io.EOF):
		return b.packed.err
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF):
		return fmt.Errorf("the %s data is cut short", b.codec)
	case errors.As(err, &dictionary):
		return fmt.Errorf("the xz dictionary of %d MiB is over the limit of %d MiB; %s", dictionary.HeaderDictSize>>20, maxWindow>>20, pipeAdvice)
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return fmt.Errorf("the zstd window is over the limit of %d MiB; %s", maxWindow>>20, pipeAdvice)
	}
	return fmt.Errorf("the %s data is damaged: %w", b.codec, err)
}
