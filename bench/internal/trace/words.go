package trace

import (
	"bytes"
	"errors"
	"slices"
	"strconv"
	"strings"
)

var errOpenQuote = errors.New("a quote is not closed")

// cutWord returns the first word of text, without any quotes around it, and what
// follows. Inside quotes, a backslash escapes the next byte, and is kept.
func cutWord(text []byte) (word, rest []byte, err error) {
	if cell(text, 0) != '"' {
		at := slices.IndexFunc(text, isGap)
		if at < 0 {
			return text, nil, nil
		}
		return text[:at], skipGap(text[at:]), nil
	}
	for at := 1; at < len(text); at++ {
		if text[at] == '\\' {
			at++
		} else if text[at] == '"' && (at+1 == len(text) || isGap(text[at+1])) { // some servers do not escape quotes
			return text[1:at], skipGap(text[at+1:]), nil
		}
	}
	return text[1:], nil, errOpenQuote
}

func isGap(b byte) bool    { return b == ' ' || b == '\t' }
func isDigit(b byte) bool  { return '0' <= b && b <= '9' }
func isLetter(b byte) bool { return 'a' <= b|0x20 && b|0x20 <= 'z' }

func skipGap(text []byte) []byte { return bytes.TrimLeft(text, " \t") }

// appendWords appends the words of text. A quote that is not closed runs to its end.
func appendWords(cells [][]byte, text []byte) [][]byte {
	for len(text) > 0 {
		var word []byte
		word, text, _ = cutWord(text)
		cells = append(cells, word)
	}
	return cells
}

// unquoted trims a cell, and any quotes around it.
func unquoted(cell []byte) []byte {
	cell = trim(cell)
	if n := len(cell); n >= 2 && cell[0] == '"' && cell[n-1] == '"' {
		return trim(cell[1 : n-1])
	}
	return cell
}

// unescaped returns what a quoted word stands for, in which \n or \x0a is one byte.
func unescaped(word []byte) []byte {
	if bytes.IndexByte(word, '\\') >= 0 {
		if plain, err := strconv.Unquote(`"` + string(word) + `"`); err == nil {
			return []byte(plain)
		}
	}
	return word
}

// timeShapes are how the words of a time start. 0 stands for any digit, and A for any letter.
var timeShapes = [][]string{
	{"00/AAA/0000:00:00:00"}, {"0000-00-00T00:00:00"}, {"1000000000.0"},
	{"0000-00-00", "00:00:00"}, {"0000/00/00", "00:00:00"}, {"00/AAA/0000", "00:00:00"}, {"AAA", "0", "00:00:00"},
}

// appendTime appends the last time among words, with its zone. It also returns the index
// of the word after it, or 0 if there is none. A later time is nearer the event: a
// prefix says only when the line was collected.
func appendTime(to []byte, words [][]byte) (_ []byte, end int) {
	for at := len(words) - 1; at >= 0; at-- {
		for _, shape := range timeShapes {
			if !startLike(words[at:], shape...) {
				continue
			}
			end = at + len(shape)
			if startLike(words[end:], "+0000") || startLike(words[end:], "-0000") {
				end++
			}
			return appendJoined(to, words[at:end]), end
		}
	}
	return to, 0
}

// appendJoined leaves out the marks around the words.
func appendJoined(to []byte, words [][]byte) []byte {
	for _, word := range words {
		to = append(append(to, bytes.Trim(word, "[],:")...), ' ')
	}
	return to[:len(to)-1]
}

func startLike(words [][]byte, shape ...string) bool {
	for i, want := range shape {
		word := bytes.TrimPrefix(cell(words, i), []byte("["))
		if len(word) < len(want) {
			return false
		}
		for j, b := range word[:len(want)] {
			if b != want[j] && (want[j] != '0' || !isDigit(b)) && (want[j] != 'A' || !isLetter(b)) {
				return false
			}
		}
	}
	return true
}

// list joins what describe makes of the first few items.
func list[T any](items []T, most int, describe func(int, T) string) string {
	var texts []string
	for i, item := range items[:min(most, len(items))] {
		texts = append(texts, describe(i, item))
	}
	if len(items) > most {
		texts = append(texts, "and others")
	}
	return strings.Join(texts, ", ")
}
