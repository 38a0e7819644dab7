package keyspace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"time"
)

// Kind says what a record holds.
type Kind uint8

// The kinds. Their numbers are part of the stored format.
const (
	Empty    Kind = iota // nothing: a fence, or a lease with no older value
	Value                // a value, in Payload
	NotFound             // a loader's word that there is no value
	mark                 // a namespace's head, the mark of a tag, or a page of the archive
)

// Token identifies one write. It is random, so none is ever used twice.
type Token [16]byte

// NewToken returns a token that no process has used.
func NewToken() (t Token) {
	binary.BigEndian.PutUint64(t[:], rand.Uint64())
	binary.BigEndian.PutUint64(t[8:], rand.Uint64())
	return t
}

// Time is a Unix time in nanoseconds.
type Time int64

// Add returns the time d after t, or the last time there is. d is not negative.
func (t Time) Add(d time.Duration) Time {
	if sum := t + Time(d); sum >= t {
		return sum
	}
	return math.MaxInt64
}

// Since returns how long t is after earlier, and 0 if it is not after it.
func (t Time) Since(earlier Time) time.Duration {
	if t <= earlier {
		return 0
	}
	return time.Duration(min(uint64(t-earlier), math.MaxInt64))
}

// Record is what every store key holds. docs/formats.md gives its bytes.
type Record struct {
	Kind       Kind
	Schema     uint32
	Token      Token
	Written    Time
	Expires    Time
	LeaseEnd   Time   // 0 when there is no lease
	Generation uint64 // the head's, when the value was begun
	Sequence   uint64 // likewise: how many tags had been invalidated
	Tags       []Tag
	Payload    []byte
}

// Fresh reports whether r holds an answer that has not expired.
func (r *Record) Fresh(now Time) bool { return r.Kind != Empty && now < r.Expires }

// Leased reports whether some process is loading r's key.
func (r *Record) Leased(now Time) bool { return r.LeaseEnd != 0 && now < r.LeaseEnd }

const (
	magic         = "CT"
	formatVersion = 1
	identitySize  = 20 // the magic, version, kind and token, which conditions compare
	headerSize    = 66
	checksumSize  = 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (r *Record) encode() []byte {
	b := make([]byte, 0, headerSize+8*len(r.Tags)+len(r.Payload)+checksumSize)
	b = append(b, magic[0], magic[1], formatVersion, byte(r.Kind))
	b = append(b, r.Token[:]...)
	for _, n := range []uint64{uint64(r.Written), uint64(r.Expires), uint64(r.LeaseEnd), r.Generation, r.Sequence} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	b = binary.BigEndian.AppendUint32(b, r.Schema)
	b = binary.BigEndian.AppendUint16(b, uint16(len(r.Tags)))
	for _, tag := range r.Tags {
		b = binary.BigEndian.AppendUint64(b, uint64(tag))
	}
	b = append(b, r.Payload...)
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

// decode fills r from b, which Payload then points into. On failure r is unchanged.
func (r *Record) decode(b []byte) error {
	if len(b) < headerSize+checksumSize || string(b[:2]) != magic {
		return errors.New("not an envelope")
	}
	if b[2] != formatVersion {
		return fmt.Errorf("unknown envelope version %d", b[2])
	}
	end := len(b) - checksumSize
	if crc32.Checksum(b[:end], castagnoli) != binary.BigEndian.Uint32(b[end:]) {
		return errors.New("wrong checksum")
	}
	if Kind(b[3]) > mark {
		return fmt.Errorf("unknown kind %d", b[3])
	}
	payload := headerSize + 8*int(binary.BigEndian.Uint16(b[64:]))
	if payload > end {
		return errors.New("more tags than bytes")
	}
	r.Kind = Kind(b[3])
	r.Token = Token(b[4:identitySize])
	r.Written = Time(binary.BigEndian.Uint64(b[20:]))
	r.Expires = Time(binary.BigEndian.Uint64(b[28:]))
	r.LeaseEnd = Time(binary.BigEndian.Uint64(b[36:]))
	r.Generation = binary.BigEndian.Uint64(b[44:])
	r.Sequence = binary.BigEndian.Uint64(b[52:])
	r.Schema = binary.BigEndian.Uint32(b[60:])
	r.Payload = b[payload:end:end]
	r.Tags = nil
	if payload > headerSize {
		r.Tags = make([]Tag, (payload-headerSize)/8)
		for i := range r.Tags {
			r.Tags[i] = Tag(binary.BigEndian.Uint64(b[headerSize+8*i:]))
		}
	}
	return nil
}
