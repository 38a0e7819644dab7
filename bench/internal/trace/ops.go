package trace

import "strings"

// opWords are the words that logs use for operations, beside Redis's commands.
var opWords = byWord(map[Op]string{
	Get:    "get gets gat gats get_lease head read r lookup fetch hit miss select",
	Set:    "set set_lease put add replace cas append prepend incr decr write w store insert update",
	Change: "post patch",
	Delete: "delete del d remove invalidate purge",
	other:  "options connect trace touch expire evict exists ping",
})

func byWord[T comparable](lists map[T]string) map[string]T {
	all := map[string]T{}
	for value, list := range lists {
		for word := range strings.FieldsSeq(list) {
			all[word] = value
		}
	}
	return all
}

// lookUp finds word, in any case, among keys in lower case.
func lookUp[T any](table map[string]T, word []byte) (T, bool) {
	lower := make([]byte, 0, 32)
	for _, b := range word {
		if 'A' <= b && b <= 'Z' {
			b += 'a' - 'A'
		}
		lower = append(lower, b)
	}
	value, ok := table[string(lower)]
	return value, ok
}

// parseOp returns other for a word that it does not know. Over HTTP no write
// stores anything: the answer to a PUT is not what a GET would give.
func parseOp(word []byte, http bool) (op Op, known bool) {
	op, known = lookUp(opWords, word)
	if !known {
		var c command
		if c, known = lookUp(commands, word); !known {
			return other, false
		}
		op = c.op
	}
	if op == Set && http {
		return Change, true
	}
	return op, true
}
