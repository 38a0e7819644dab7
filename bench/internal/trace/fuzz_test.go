package trace

import (
	"bytes"
	"encoding/csv"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
)

// Any input gives an error or a well-formed log within the limits.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{
		"1\n*\n2\r\n", "5 3 0 0\n1 1 0 1\n", "sep=;\nTitle\nkey;size\n\"a\"\"\";1\n", "a\tb\n1\t2\n", "\xff\xfea\x00\n\x00",
		"Title,\nurl,size\n/1,2\n/2,3\n/1,4\n", "\x00\x00\x00\x01\x00\x00\x00\x02",
	} {
		f.Add([]byte(seed), uint8(0), "", "")
		f.Add([]byte(seed), uint8(2), "1", "size")
	}
	for _, log := range formatSamples {
		f.Add([]byte(log.input), uint8(0), "", "")
		f.Add([]byte(log.input), uint8(144), "", "bytes")
	}
	for _, codec := range codecs {
		f.Add([]byte(compress(f, codec, "a\nb\n")), uint8(0), "", "")
	}
	f.Fuzz(func(t *testing.T, data []byte, format uint8, key, weight string) {
		const limit = 10_000
		opts := Options{Format: append([]string{""}, formats...)[int(format)%(len(formats)+1)], Key: key, Weight: weight, SkipBad: format > 127}
		if opts.Validate() != nil {
			return
		}
		log, err := read(bytes.NewReader(data), opts, limit)
		if err != nil {
			return
		}
		if len(log.Keys) == 0 || len(log.Keys) > limit || len(log.Notes) == 0 {
			t.Errorf("%d keys, notes %q", len(log.Keys), log.Notes)
		}
		if weight != "" && len(log.Weights) != len(log.Keys) ||
			slices.ContainsFunc(log.Weights, func(w int64) bool { return w < 1 || w > MaxWeight }) {
			t.Errorf("%d keys with weights %v", len(log.Keys), log.Weights)
		}
		for _, column := range [][]time.Duration{log.Times, log.Loads} {
			if column != nil && (len(column) != len(log.Keys) || slices.Min(column) < 0) || !slices.IsSorted(log.Times) {
				t.Errorf("%d keys with times %v and load times %v", len(log.Keys), log.Times, log.Loads)
			}
		}
	})
}

// What encoding/csv writes comes back the same.
func FuzzCSVRoundTrip(f *testing.F) {
	f.Add(`a,"b"`, "two\nlines; 5\" disk", false)
	f.Add("é|x", "", true)
	f.Fuzz(func(t *testing.T, key, other string, crlf bool) {
		key = "k" + key + "k"
		if strings.ContainsFunc(key+strings.ReplaceAll(other, "\n", ""), unicode.IsControl) || len(key+other) > 1000 {
			return
		}
		out := bytes.NewBufferString("sep=,\n")
		w := csv.NewWriter(out)
		w.UseCRLF = crlf
		if err := w.WriteAll([][]string{{"note", "id"}, {other, key}, {"", "x"}, {other, key}, {"", "y"}}); err != nil {
			t.Fatal(err)
		}
		log, err := Read(out, Options{Key: "id"})
		if err != nil || !slices.Equal(log.Keys, hashes(key, "x", key, "y")) {
			t.Errorf("got %+v, %v", log, err)
		}
	})
}
