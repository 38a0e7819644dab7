package trace

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
)

// twitter splits Twitter's cache traces, which have no header and no quoting.
type twitter struct {
	cells [][]byte
	size  []byte
}

// The columns, and then the key's size and the value's together.
var twitterNames = []string{"time", "key", "key_size", "value_size", "client", "op", "ttl", "bytes"}

// showsTwitter leaves a file with a header to be read as a table.
func showsTwitter(sample []line, opts Options) bool {
	is := splits(new(twitter).split)
	return len(sample) > 0 && is(trim(sample[0].text)) && most(is)(sample, opts)
}

func (l *reader) readTwitter(ls *lines) error {
	return l.readRecords(ls, &records{
		title: "a Twitter cache trace", names: twitterNames, split: new(twitter).split,
		own: Options{Key: "key", Time: "time:s", Op: "op"},
	})
}

func (t *twitter) split(text []byte) ([][]byte, error) {
	const stamp, key, keySize, valueSize, op, ttl, size = 0, 1, 2, 3, 5, 6, 7
	cells := blankCells(t.cells, len(twitterNames))
	first, rest, _ := bytes.Cut(text, []byte(","))
	for i := ttl; i > key; i-- { // from the end, since a key may hold commas
		at := bytes.LastIndexByte(rest, ',')
		cells[i], rest = trim(rest[at+1:]), rest[:max(at, 0)]
	}
	cells[stamp], cells[key] = trim(first), unquoted(rest)
	keyBytes, keyOK := parseWhole(cells[keySize], MaxWeight)
	valueBytes, valueOK := parseWhole(cells[valueSize], MaxWeight)
	if _, known := parseOp(cells[op], false); !known || !keyOK || !valueOK ||
		slices.ContainsFunc([][]byte{cells[stamp], cells[ttl]}, func(c []byte) bool { return !isInteger(c) }) {
		return nil, fmt.Errorf("%s is not time,key,key size,value size,client,operation,TTL", show(text))
	}
	if valueBytes == 0 { // a miss
		keyBytes = 0
	}
	t.size = strconv.AppendInt(t.size[:0], keyBytes+valueBytes, 10)
	cells[size] = t.size
	t.cells = append(cells, cells[:size]...)
	return t.cells, nil
}
