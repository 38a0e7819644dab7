package trace

import (
	"slices"
	"strings"
)

// maxWrappers allows for a request line, in a JSON log, in Docker's JSON, in a CSV export.
const maxWrappers = 3

// findKey returns the cells of the key, and the source that has them. That is s, unless
// s only wraps another log: it lacks the key, or the key's cell holds a request line.
// Cells before from have been looked into already.
func (s *source) findKey(opts Options, from, depth int) (*source, []int, error) {
	key, err := s.pickKey(opts.Key)
	lacksKey, size := err != nil, max(len(s.names), s.first+s.width)
	for at := from; at < size && depth < maxWrappers; at++ {
		isObject := strings.HasPrefix(cell(s.names, at+1), cell(s.names, at)+".") // its fields have names already
		if isObject || lacksKey && s.http || !lacksKey && !slices.Contains(key, at) {
			continue
		}
		var inner *source
		switch texts := s.values(at); {
		case showsJSON(texts, opts):
			inner = openJSON(texts, opts)
		case showsAccess(texts, opts):
			inner = openAccess(texts, opts)
		case showsLogfmt(texts, opts):
			inner = openLogfmt(texts, opts)
		}
		if inner == nil || !lacksKey && !inner.http {
			continue
		}
		both, innerKey, innerErr := s.around(inner, at, size).findKey(opts, size, depth+1)
		if innerErr == nil {
			return both, innerKey, nil
		}
		if lacksKey {
			err = innerErr // it lists more fields
		}
	}
	return s, key, err
}

// around returns a source whose records are size cells of s, and then the cells of
// inner, the log that is in cell at. Where both have a name, it means inner's field.
func (s *source) around(inner *source, at, size int) *source {
	both := *inner
	both.notes = slices.Concat(s.notes, []string{"in " + s.label(at) + ", " + inner.notes[0]}, inner.notes[1:])
	both.names = append(make([]string, size), inner.names...)
	for i, name := range s.names {
		if inner.named(name) < 0 {
			both.names[i] = name
		}
	}
	both.first += size
	if s.width > 0 {
		both.first, both.width = s.first, s.width
	}
	both.split, both.mixed, both.isTable = s.split, s.mixed, s.isTable

	var joined [][]byte
	join := func(cells [][]byte) ([][]byte, error) {
		within, err := inner.split(trim(cell(cells, at)))
		joined = blankCells(joined, size)
		copy(joined, cells)
		if inner.http { // as a key, the cell stands for what was asked for
			joined[at] = cell(within, requestURL)
		}
		joined = append(joined, within...)
		return joined, err
	}
	both.unwrap = append(slices.Clip(s.unwrap), join)
	both.sample = nil
	for _, cells := range s.sample {
		if cells, err := join(cells); err == nil {
			both.sample = append(both.sample, cloneCells(cells))
		}
	}
	return &both
}
