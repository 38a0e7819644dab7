package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// A source is a log whose records are cut into cells. A field is a cell that has a
// name, and a column is one that has a number. In a table the same cells have both.
type source struct {
	notes, doubts []string          // what the log is, and any warnings
	names         []string          // of the first cells; some may be empty
	aliases       map[string]string // other names, each for one field or a list of them
	first, width  int               // the cell of column 1, and how many columns there are
	about         string            // lists the cells for a message, if their names do not
	sample        [][][]byte        // the first records

	// split cuts a line into cells that are valid until the next call.
	split func(text []byte) ([][]byte, error)

	// Each of these in turn adds to a record the cells of a log that is inside one of them.
	unwrap []func(cells [][]byte) ([][]byte, error)

	own     Options // the fields that the format defines, in place of a search by name
	http    bool    // the operations are HTTP methods
	sparse  bool    // a record may be about something else, and have no key
	mixed   bool    // a line that split refuses is some other output, unless it is damaged
	isTable bool
}

// maxCells bounds the names, and the columns, that are kept of one line.
const maxCells = 1000

// learn fills in the sample from the first lines. A bad one is reported when it is read.
func (s *source) learn(texts [][]byte) *source {
	s.first = len(s.names)
	for _, text := range texts {
		if cells, err := s.split(text); err == nil {
			s.sample = append(s.sample, cloneCells(cells[:min(len(cells), 2*maxCells)]))
			s.width = max(s.width, min(len(cells)-s.first, maxCells))
		}
	}
	return s
}

// values returns one cell of each record in the sample.
func (s *source) values(at int) (all [][]byte) {
	for _, cells := range s.sample {
		all = append(all, trim(cell(cells, at)))
	}
	return all
}

// named returns the cell of a field, whose name may be in another case, or -1.
func (s *source) named(name string) int {
	name = strings.TrimSpace(name)
	if name == "" {
		return -1
	}
	if at := slices.Index(s.names, name); at >= 0 {
		return at
	}
	return slices.IndexFunc(s.names, func(n string) bool { return strings.EqualFold(n, name) })
}

// usual returns those of names that s has, as s spells them: op_count may be "Op Count" or opCount.
func (s *source) usual(names []string) (found []string) {
	for _, name := range names {
		for _, gap := range []string{"_", " ", "-", ""} {
			if spelled := strings.ReplaceAll(name, "_", gap); s.named(spelled) >= 0 {
				found = append(found, spelled)
				break
			}
		}
	}
	return found
}

func (s *source) label(cells ...int) string {
	return list(cells, len(cells), func(_, at int) string {
		if at >= s.first && at < s.first+s.width {
			return fmt.Sprintf("column %d", at-s.first+1)
		}
		return "field " + show(cell(s.names, at))
	})
}

func (s *source) describe() string {
	named := slices.DeleteFunc(slices.Clone(s.names), func(name string) bool { return name == "" })
	return cmp.Or(s.about, fmt.Sprintf("this is %s, whose first lines have the fields %s",
		strings.Join(s.notes, ", "), list(named, 40, func(_ int, name string) string { return show(name) })))
}

// pick returns the cell that an option's value names or numbers.
func (s *source) pick(opt option.Name, value string) (int, error) {
	at := s.named(cmp.Or(s.aliases[strings.ToLower(value)], value))
	if n, err := strconv.Atoi(value); err == nil && n >= 1 && n <= s.width && (at < 0 || s.isTable) {
		return s.first + n - 1, nil
	}
	if at < 0 {
		return 0, option.Errorf("%s is %s, but %s", opt, show(value), s.describe())
	}
	if again := slices.Index(s.names[at+1:], s.names[at]); again >= 0 {
		return 0, option.Errorf("columns %d and %d are both named %s; give %s a number", at+1, at+again+2, show(value), opt)
	}
	return at, nil
}

// pickKey returns the cells of the key. Commas part several, unless a name has them.
func (s *source) pickKey(given string) (cells []int, err error) {
	key := cmp.Or(given, cell(s.usual(keyNames), 0), s.own.Key)
	if key == "" {
		return nil, option.Errorf("%s; give %s with the key's field or column, or %s lines if each whole line is a key",
			s.describe(), optKey, optFormat)
	}
	if at, err := s.pick(optKey, key); err == nil {
		return []int{at}, nil
	}
	for part := range strings.SplitSeq(key, ",") {
		part = strings.TrimSpace(part)
		for name := range strings.SplitSeq(cmp.Or(s.aliases[strings.ToLower(part)], part), ",") {
			at, err := s.pick(optKey, name)
			if err != nil {
				return nil, err
			}
			cells = append(cells, at)
		}
	}
	return cells, nil
}

// cell returns nothing if the record is too short, or at is -1.
func cell[T any](cells []T, at int) (value T) {
	if at >= 0 && at < len(cells) {
		return cells[at]
	}
	return value
}

func cloneCells(cells [][]byte) [][]byte {
	all := make([][]byte, len(cells))
	for i, c := range cells {
		all[i] = bytes.Clone(c)
	}
	return all
}

// blankCells returns n empty cells, in the memory of old.
func blankCells(old [][]byte, n int) [][]byte {
	old = slices.Grow(old[:0], n)[:n]
	clear(old)
	return old
}
