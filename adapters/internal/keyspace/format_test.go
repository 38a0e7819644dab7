package keyspace

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The stored format is permanent: if a golden test fails, the code is wrong.

const (
	goldenTime       = Time(1_800_000_000 * time.Second)
	goldenGeneration = 0x1122334455667788
	goldenStart      = "435401"
	goldenToken      = "000102030405060708090a0b0c0d0e0f"
)

var golden = map[string]struct {
	record     Record
	kind, rest string
}{
	"value": {
		Record{Kind: Value, Written: goldenTime, Expires: goldenTime.Add(time.Minute), Generation: goldenGeneration,
			Sequence: 5, Schema: 2, Tags: []Tag{HashTag("team:7")}, Payload: []byte(`"hi"`)},
		"01", "18fae27693b40000 18fae2848bfb5800 0000000000000000 1122334455667788 0000000000000005 00000002 0001 02f221df9a6943db 22686922 b50deefa",
	},
	"fence": {
		Record{},
		"00", "0000000000000000 0000000000000000 0000000000000000 0000000000000000 0000000000000000 00000000 0000 b3b24b66",
	},
	"lease": {
		Record{LeaseEnd: goldenTime.Add(5 * time.Second), Generation: goldenGeneration},
		"00", "0000000000000000 0000000000000000 18fae277bdb9f200 1122334455667788 0000000000000000 00000000 0000 bd1bcc62",
	},
	"not found": {
		Record{Kind: NotFound, Written: goldenTime, Expires: goldenTime.Add(time.Second), Generation: goldenGeneration, Sequence: 5, Schema: 2},
		"02", "18fae27693b40000 18fae276cf4eca00 0000000000000000 1122334455667788 0000000000000005 00000002 0000 7fe834ec",
	},
	"head": {
		Record{Kind: mark, Written: goldenTime, Expires: goldenTime.Add(time.Hour), Generation: goldenGeneration, Sequence: 5, Tags: []Tag{HashTag("team:7")}},
		"03", "18fae27693b40000 18fae5bcc46ca000 0000000000000000 1122334455667788 0000000000000005 00000000 0001 02f221df9a6943db 1f84cbc5",
	},
}

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func goldenBytes(name string) []byte {
	return unhex(goldenStart + golden[name].kind + goldenToken + golden[name].rest)
}

func TestGoldenEnvelopes(t *testing.T) {
	for name, c := range golden {
		want := c.record
		want.Token, want.Payload = Token(unhex(goldenToken)), append([]byte{}, want.Payload...)
		if got := want.encode(); !bytes.Equal(got, goldenBytes(name)) {
			t.Errorf("%s encodes as\n%x, want\n%x", name, got, goldenBytes(name))
		}
		var got Record
		if err := got.decode(goldenBytes(name)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s decodes as %+v, %v; want %+v", name, got, err, want)
		}
	}
}

func TestGoldenKeys(t *testing.T) {
	ns := NewNamespace("users", "acme")
	for _, c := range [][2]string{
		{ns.Head(), "cortado:1:users:acme:h"},
		{ns.Channel(), "cortado:1:users:acme:c"},
		{ns.Tag(HashTag("team:7")), "cortado:1:users:acme:t:02f221df9a6943db"},
		{ns.Key("42"), "cortado:1:users:acme:k:42"},
		{ns.Key(""), "cortado:1:users:acme:k:"},
		{ns.Key("aZ9-_./,@="), "cortado:1:users:acme:k:aZ9-_./,@="},
		{ns.Key("a b:{é}%#\x00"), "cortado:1:users:acme:k:a%20b%3A%7B%C3%A9%7D%25%23%00"},
		{ns.Key(strings.Repeat("x", 128)), "cortado:1:users:acme:k:" + strings.Repeat("x", 128)},
		{ns.Key(strings.Repeat("x", 129)), "cortado:1:users:acme:k:#DsnrM-dFELzdHy6lUgboLyFknFwr7L8rQz60dbNMAb0"},
		{NewNamespace(strings.Repeat("n", 49), "").Head(), "cortado:1:#2aUuMERqVwz-rtSlNjAESJ_JxNTiHnDbmxEK6fxZa6g::h"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}

func TestStoreKeysAreLegalAndDistinct(t *testing.T) {
	pieces := []string{":", "k", ":k:", "h", "%3A", "%", "#", " ", "\n", "\xff", "{", strings.Repeat("a", 47)}
	random := rand.New(rand.NewPCG(1, 1))
	part := func() (text string) {
		for range random.IntN(5) {
			text += pieces[random.IntN(len(pieces))]
		}
		return text
	}
	owners := map[string][3]string{}
	for range 20_000 {
		triple := [3]string{part(), part(), part()}
		key := NewNamespace(triple[0], triple[1]).Key(triple[2])
		if len(key) > 250 || strings.Count(key, ":") != 5 || strings.ContainsFunc(key, func(r rune) bool { return r <= ' ' || r > '~' || r == '{' }) {
			t.Fatalf("%q gives the illegal key %q", triple, key)
		}
		if other, ok := owners[key]; ok && other != triple {
			t.Fatalf("%q and %q share the key %q", triple, other, key)
		}
		owners[key] = triple
	}
}

func TestDamageIsNoticed(t *testing.T) {
	whole := goldenBytes("value")
	for i := range whole {
		if new(Record).decode(whole[:i]) == nil {
			t.Errorf("the first %d bytes decode", i)
		}
		for bit := range 8 {
			damaged := bytes.Clone(whole)
			if damaged[i] ^= 1 << bit; new(Record).decode(damaged) == nil {
				t.Errorf("byte %d decodes with bit %d flipped", i, bit)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for name := range golden {
		b := goldenBytes(name)
		f.Add(b[:len(b)-checksumSize])
	}
	f.Add(unhex(goldenStart + "01" + strings.Repeat("ff", headerSize-4))) // more tags than bytes
	f.Add(unhex(goldenStart + "04" + strings.Repeat("00", headerSize-4)))
	f.Fuzz(func(t *testing.T, data []byte) {
		// Without a checksum of its own, next to no input would get past the first checks.
		sealed := binary.BigEndian.AppendUint32(bytes.Clone(data), crc32.Checksum(data, castagnoli))
		for _, b := range [][]byte{data, sealed} {
			var r Record
			if err := r.decode(b); err != nil && !reflect.DeepEqual(r, Record{}) {
				t.Fatalf("%x failed with %v, and left %+v", b, err, r)
			} else if err == nil && (r.Kind > mark || !bytes.Equal(r.encode(), b)) {
				t.Fatalf("%x decodes as %+v, which encodes as %x", b, r, r.encode())
			}
		}
	})
}

func TestTimeSaturates(t *testing.T) {
	if got := goldenTime.Add(math.MaxInt64); got != math.MaxInt64 {
		t.Errorf("Add gave %d", got)
	}
	if got := Time(math.MaxInt64).Since(-goldenTime); got != math.MaxInt64 {
		t.Errorf("Since gave %d", got)
	}
	if got := Time(1).Since(2); got != 0 {
		t.Errorf("Since a later time gave %d", got)
	}
}
