package trace

import (
	"bytes"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// foreign refuses the kinds of file that people take for a log, by their signature.
func foreign(head []byte) error {
	const export, unpack = "export it as CSV", "unpack it first"
	for _, f := range []struct {
		at                  int
		magic, kind, advice string
	}{
		{0, "PK\x03\x04", "a zip archive or a spreadsheet", unpack + ", or " + export},
		{0, "\xd0\xcf\x11\xe0", "an Excel 97 workbook", export},
		{0, "PAR1\x15", "a Parquet file", export},
		{0, "SQLite format 3\x00", "an SQLite database", export},
		{0, "%PDF-", "a PDF document", export},
		{0, "\x7fELF", "a program", "give an access log"},
		{4, "1AY&SY", "bzip2 data", unpack},
		{0, "\x04\x22\x4d\x18", "lz4 data", unpack},
		{0, "7z\xbc\xaf", "a 7z archive", unpack},
		{257, "ustar\x00", "a tar archive", unpack},
		{257, "ustar  \x00", "a tar archive", unpack},
		{0, "\x1f\x8b\x08", "compressed twice", unpack},
		{0, "\xfd7zXZ\x00", "compressed twice", unpack},
		{0, "\x28\xb5\x2f\xfd", "compressed twice", unpack},
	} {
		if len(head) > f.at && bytes.HasPrefix(head[f.at:], []byte(f.magic)) {
			return fmt.Errorf("the input is %s; %s", f.kind, f.advice)
		}
	}
	return nil
}

// decode returns r as text in which ASCII is itself, or false if head, the start
// of r, is not text. Keys are only compared, so UTF-8 and the legacy code pages
// all pass as they are. Byte-order marks are left for trim.
func (l *reader) decode(r io.Reader, head []byte) (io.Reader, bool) {
	for _, e := range []struct {
		name, mark, newline string
		encoding.Encoding
	}{
		{"UTF-32", "\xff\xfe\x00\x00", "", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{"UTF-32", "\x00\x00\xfe\xff", "", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{"UTF-16", "\xff\xfe", "\n\x00", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		{"UTF-16", "\xfe\xff", "\x00\n", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	} {
		marked := bytes.HasPrefix(head, []byte(e.mark))
		if !marked && (e.newline == "" || !bytes.Contains(head, []byte(e.newline))) {
			continue
		}
		text, err := e.NewDecoder().Bytes(head)
		if err == nil && isText(text) && (marked || mostlyASCII(text)) {
			l.note("%s", e.name)
			return e.NewDecoder().Reader(r), true
		}
	}
	return r, isText(head)
}

// isText allows a stray control character, as long as it has lines around it.
// Random bytes have one in ten.
func isText(head []byte) bool {
	controls := count(head, func(b byte) bool { return b < ' ' && (b < '\t' || b > '\r') && b != '\x1a' && b != '\x1b' })
	return controls == 0 || controls*50 < len(head) && bytes.ContainsAny(head, "\r\n")
}

// mostlyASCII tells UTF-16 without a mark from other bytes, nearly all of which
// also decode, but to CJK characters.
func mostlyASCII(text []byte) bool {
	runes := bytes.Runes(text)
	return count(runes, func(r rune) bool { return r < 0x80 })*4 >= len(runes)*3
}
