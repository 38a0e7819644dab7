package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"

	"github.com/cortado-cache/cortado/bench/internal/chart"
)

// progress keeps one line of status on a terminal. One goroutine uses it at a time.
type progress struct {
	out   io.Writer
	width int       // of the line; 0 means not a terminal, so nothing is written
	last  time.Time // of the last write
}

func newProgress(stderr io.Writer) *progress {
	p := &progress{out: stderr}
	if f, ok := stderr.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		p.width = 60
		if columns, _, err := term.GetSize(int(f.Fd())); err == nil && columns > 1 {
			p.width = min(p.width, columns-1)
		}
	}
	return p
}

func (p *progress) show(status string) {
	if p.width > 0 && time.Since(p.last) >= 100*time.Millisecond {
		p.write(status)
	}
}

func (p *progress) clear() {
	if !p.last.IsZero() {
		p.write("")
	}
}

// write pads with spaces: an escape sequence would need switching on under Windows.
func (p *progress) write(status string) {
	p.last = time.Now()
	fmt.Fprintf(p.out, "\r%-*.*s\r", p.width, p.width, chart.Printable(status))
}

// reading returns a reader that shows how much of r has been read.
func (p *progress) reading(name string, r io.Reader) io.Reader {
	return &watchedReader{r: r, name: name, progress: p}
}

type watchedReader struct {
	r        io.Reader
	name     string
	bytes    uint64
	progress *progress
}

func (w *watchedReader) Read(buf []byte) (int, error) {
	n, err := w.r.Read(buf)
	w.bytes += uint64(n)
	w.progress.show(fmt.Sprintf("reading: %s of %s", humanize.Bytes(w.bytes), w.name))
	return n, err
}
