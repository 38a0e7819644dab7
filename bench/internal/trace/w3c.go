package trace

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// w3c splits the W3C extended format, as CloudFront and IIS write it. A #Fields
// line names the columns of the lines below it, and may come again with others.
type w3c struct {
	*records
	slots []int // for each column, its index in names, or -1
	cells [][]byte
	url   []byte

	// Indexes in names, or -1.
	uri, stem, query, size, took, result int
	hosts                                []int
}

const w3cURL, w3cBytes = 0, 1

// fieldsLine returns the names on a #Fields line.
func fieldsLine(text []byte) ([]string, bool) {
	list, ok := bytes.CutPrefix(text, []byte("#Fields:"))
	if !ok {
		return nil, false
	}
	return strings.Fields(string(list)), true
}

func showsW3C(sample []line, _ Options) bool {
	return slices.ContainsFunc(sample, func(ln line) bool {
		_, ok := fieldsLine(trim(ln.text))
		return ok
	})
}

func (l *reader) readW3C(ls *lines) error {
	r := &records{title: "a W3C log", names: []string{"url", "bytes"}, own: Options{Key: "url"}, http: true}
	iis := false
	for _, ln := range ls.sample() {
		text := trim(ln.text)
		iis = iis || bytes.HasPrefix(text, []byte("#Software:")) && bytes.Contains(text, []byte("Microsoft"))
		names, _ := fieldsLine(text)
		for _, name := range names {
			if len(r.names) < maxCells && r.named(name) < 0 {
				r.names = append(r.names, name)
			}
		}
	}
	w := &w3c{
		records: r, uri: r.named("cs-uri"), stem: r.named("cs-uri-stem"), query: r.named("cs-uri-query"), size: r.named("sc-bytes"),
		took: r.named("time-taken"), result: r.named("x-edge-result-type"),
		hosts: []int{r.named("x-host-header"), r.named("cs(Host)"), r.named("cs-host")},
	}
	r.split = w.split
	if w.uri < 0 && w.stem < 0 {
		r.names[w3cURL], r.own.Key = "", ""
	}
	if w.size < 0 {
		r.names[w3cBytes] = ""
	}
	if r.named("date") >= 0 && r.named("time") >= 0 {
		r.own.Time = "time"
	}
	r.own.Op = firstNamed(r, []string{"cs-method"})
	switch { // The draft standard says seconds, but not all follow it.
	case w.took < 0:
	case iis:
		r.own.LoadTime = "time-taken:ms"
	case r.named("x-edge-location") >= 0:
		r.own.LoadTime = "time-taken:s"
	case l.opts.LoadTime == "":
		l.warn("The log does not show the unit of time-taken, so it was left out. Give -load-time time-taken:s or time-taken:ms.")
	}
	return l.readRecords(ls, r)
}

func (w *w3c) split(text []byte) ([][]byte, error) {
	if names, ok := fieldsLine(text); ok {
		w.slots = w.slots[:0]
		for _, name := range names[:min(len(names), maxCells)] {
			w.slots = append(w.slots, w.named(name))
		}
	}
	if text[0] == '#' {
		return nil, nil
	}
	if len(w.slots) == 0 {
		return nil, errors.New("no #Fields line comes before it")
	}
	w.cells = blankCells(w.cells, len(w.names))
	if bytes.IndexByte(text, '\t') < 0 {
		w.cells = appendWords(w.cells, text)
	} else {
		for cell := range bytes.SplitSeq(text[:min(len(text), maxLine)], []byte("\t")) {
			w.cells = append(w.cells, unquoted(cell))
		}
	}
	columns := w.cells[len(w.names):]
	if len(columns) != len(w.slots) {
		return nil, fmt.Errorf("%s where #Fields names %d, starting %s", countColumns(len(columns)), len(w.slots), show(text))
	}
	for i, slot := range w.slots {
		if slot >= 0 {
			w.cells[slot] = columns[i]
		}
	}
	w.cells[w3cURL], w.cells[w3cBytes] = w.joinURL(), field{at: w.size}.of(w.cells)
	if w.took >= 0 && string(w.value(w.result)) == "Hit" { // the origin had no part in it
		w.cells[w.took] = nil
	}
	return w.cells, nil
}

// value returns a cell, or nothing for the format's dash.
func (w *w3c) value(at int) []byte {
	if cell := (field{at: at}).of(w.cells); string(cell) != "-" {
		return cell
	}
	return nil
}

func (w *w3c) joinURL() []byte {
	if w.value(w.stem) == nil {
		return w.value(w.uri)
	}
	w.url = w.url[:0]
	for _, at := range w.hosts {
		if w.url = append(w.url, w.value(at)...); len(w.url) > 0 {
			break
		}
	}
	w.url = append(w.url, w.value(w.stem)...)
	if query := w.value(w.query); len(query) > 0 {
		w.url = append(append(w.url, '?'), query...)
	}
	return w.url
}

// unquoted trims a cell, and any quotes around it.
func unquoted(cell []byte) []byte {
	cell = trim(cell)
	if n := len(cell); n >= 2 && cell[0] == '"' && cell[n-1] == '"' {
		return trim(cell[1 : n-1])
	}
	return cell
}
