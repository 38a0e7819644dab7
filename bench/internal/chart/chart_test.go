package chart

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"math"
	"slices"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// texts parses svg strictly, and returns its character data.
func texts(t *testing.T, svg []byte) (all []string) {
	t.Helper()
	for d := xml.NewDecoder(bytes.NewReader(svg)); ; {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return all
		}
		if err != nil {
			t.Fatal(err)
		}
		if text, ok := token.(xml.CharData); ok {
			all = append(all, string(text))
		}
	}
}

func TestTextStaysText(t *testing.T) {
	const hostile = `</text><script>&"$x`
	for _, values := range [][]float64{{0}, {1234}, {1e-7}, {0, 1e12, 3}} {
		c := Chart{
			Title: "title" + hostile, XLabel: "x\x00\xff", YLabel: "y" + hostile,
			Labels: slices.Repeat([]string{"label" + hostile}, len(values)),
			Series: []Series{{Name: "name" + hostile, Values: values}, {Name: "best", Values: values, Reference: true}},
		}
		for _, draw := range []func() ([]byte, error){c.Lines, c.Bars} {
			svg, err := draw()
			if err != nil || !bytes.HasPrefix(svg, []byte("<svg")) || bytes.Contains(svg, []byte("NaN")) {
				t.Fatalf("%v: error %v in %s", values, err, svg)
			}
			got := texts(t, svg)
			for _, want := range []string{c.Title, "x\ufffd\ufffd", c.YLabel, c.Labels[0], c.Series[0].Name, "best"} {
				if !slices.Contains(got, want) {
					t.Errorf("%v: no text %q", values, want)
				}
			}
		}
	}
}

func TestBadSeries(t *testing.T) {
	for _, values := range [][]float64{nil, {1, 2}, {-1}, {math.NaN()}, {math.Inf(1)}} {
		if _, err := (Chart{Labels: []string{"a"}, Series: []Series{{Values: values}}}).Bars(); err == nil {
			t.Errorf("%v: no error", values)
		}
	}
}

func TestNumber(t *testing.T) {
	for v, want := range map[float64]string{0: "0", 0.1 + 0.2: "0.3", 54.83: "54.8", 999.6: "1k", 1250: "1.25k", 25e6: "25M", 3e12: "3T"} {
		if got := Number(v); got != want {
			t.Errorf("Number(%v) = %s, want %s", v, got, want)
		}
	}
}
