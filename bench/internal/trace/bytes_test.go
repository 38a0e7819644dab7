package trace

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

var codecs = []string{"gzip", "xz", "zstd"}

func compress(tb testing.TB, codec, plain string) string {
	tb.Helper()
	var out bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&out)
	var err error
	switch codec {
	case "xz":
		w, err = xz.WriterConfig{DictCap: 4096, BlockSize: 100}.NewWriter(&out)
	case "zstd":
		w, err = zstd.NewWriter(&out, zstd.WithEncoderConcurrency(1))
	}
	if err != nil {
		tb.Fatal(err)
	}
	if _, err := io.WriteString(w, plain); errors.Join(err, w.Close()) != nil {
		tb.Fatal("cannot compress: ", err)
	}
	return out.String()
}

func TestCompressed(t *testing.T) {
	slow.WithoutRace(t)
	plain := logOf("/p/%d/%d\n")
	for _, codec := range codecs {
		t.Run(codec, func(t *testing.T) {
			packed := compress(t, codec, plain)
			log, err := Read(strings.NewReader(packed+packed), Options{})
			if err != nil || !slices.Equal(log.Keys, hashes(strings.Fields(plain+plain)...)) {
				t.Fatalf("got %+v, %v", log, err)
			}
			for n := 6; n < len(packed); n++ {
				wantError(t, packed[:n], Options{}, codec+" data is")
				wantError(t, packed[:n], Options{Format: "u32"}, codec+" data is")
			}
			damaged := []byte(packed)
			damaged[len(damaged)/2] ^= 0x55
			wantError(t, string(damaged), Options{}, codec+" data is")
			wantError(t, compress(t, "gzip", packed), Options{}, "compressed twice")
		})
	}
}

func TestBombsAreRefused(t *testing.T) {
	frame := compress(t, "zstd", strings.Repeat("x", 4<<20))
	plain, err := newReader(Options{}).decompress(strings.NewReader(strings.Repeat(frame, 1000)))
	if err != nil {
		t.Fatal(err)
	}
	if n, err := io.Copy(io.Discard, plain); err == nil || !strings.Contains(err.Error(), "500 times") || n > 2*freeBytes {
		t.Errorf("read %d bytes, error %v", n, err)
	}

	wantError(t, "\x28\xb5\x2f\xfd\x00\xa0\x01\x00\x00", Options{}, "zstd window", "128 MiB")
	greedy := []byte(compress(t, "xz", "a\n"))
	greedy[bytes.Index(greedy, []byte("\x21\x01"))+2] = 38
	block := greedy[12 : 12+4*int(greedy[12])]
	binary.LittleEndian.PutUint32(greedy[12+len(block):], crc32.ChecksumIEEE(block))
	wantError(t, string(greedy), Options{}, "xz dictionary of 2048 MiB")
}

func TestReadErrorIsKept(t *testing.T) {
	broken := errors.New("disk on fire")
	for _, start := range []string{"", "a\nb", strings.Repeat("1 2 0 0\n", 50_000) + "1 2", compress(t, "gzip", logOf("%d%d\n"))[:70]} {
		if _, err := Read(io.MultiReader(strings.NewReader(start), iotest.ErrReader(broken)), Options{}); !errors.Is(err, broken) {
			t.Errorf("after %d bytes: %v", len(start), err)
		}
	}
}

// The width is either right or asked for, and is not asked for where the keys show it.
func TestBinaryWidth(t *testing.T) {
	slow.WithoutRace(t)
	r := rand.New(rand.NewPCG(1, 2))
	zipf := rand.NewZipf(r, 1.1, 1, 5000)
	for name, tt := range map[string]struct {
		key  func(i uint64) uint64
		told bool
	}{
		"small":     {func(uint64) uint64 { return zipf.Uint64() }, true},
		"hashed":    {func(uint64) uint64 { return zipf.Uint64() * 0x9e3779b97f4a7c15 }, true},
		"even loop": {func(i uint64) uint64 { return i % 500 }, false},
		"odd loop":  {func(i uint64) uint64 { return i % 501 }, false},
		"random":    {func(uint64) uint64 { return r.Uint64() }, false},
		"constant":  {func(uint64) uint64 { return 0 }, false},
	} {
		for format, width := range map[string]int{"u32": 4, "u64": 8} {
			t.Run(name+" "+format, func(t *testing.T) {
				var data []byte
				var want []uint64
				for i := range uint64(20_001) {
					key := tt.key(i) << (64 - 8*width) >> (64 - 8*width)
					data, want = append(data, binary.BigEndian.AppendUint64(nil, key)[8-width:]...), append(want, key)
				}
				opts := Options{}
				if !tt.told {
					wantError(t, string(data), opts, "-format u32 or -format u64")
					opts.Format = format
				}
				if log, err := Read(bytes.NewReader(data), opts); err != nil || !slices.Equal(log.Keys, want) {
					t.Errorf("misread, error %v", err)
				}
				wantError(t, string(data[:len(data)-1]), Options{Format: format}, "left over after key 20000")
			})
		}
	}
}

func TestOtherBinaryDataIsNotTakenForKeys(t *testing.T) {
	slow.WithoutRace(t)
	r := rand.New(rand.NewPCG(1, 2))
	zipf := rand.NewZipf(r, 1.1, 1, 5000)
	for _, size := range []int{5, 6, 12, 13, 16, 24} {
		var records []byte
		for range 20_000 {
			record := binary.BigEndian.AppendUint32(make([]byte, size-4), uint32(zipf.Uint64()*0x9e3779b1))
			records = append(records, record...)
		}
		wantError(t, string(records), Options{}, "-format u32")
	}
	noise := make([]byte, 100_000)
	for i := range noise {
		noise[i] = byte(r.IntN(4))
	}
	wantError(t, string(noise), Options{}, "-format u32")
}
