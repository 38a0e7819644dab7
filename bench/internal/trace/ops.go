package trace

import (
	"bytes"
	"strings"
)

// opWords are the words that logs use for operations, beside Redis's commands.
var opWords = byWord(map[Op]string{
	Get:    "get gets gat gats get_lease head read r lookup fetch hit miss select item_get",
	Set:    "set set_lease put add replace cas append prepend incr decr write w store insert update item_store",
	Change: "post patch",
	Delete: "delete deleted del d remove invalidate purge",
	other:  "options connect trace touch expire evict eviction exists ping",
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
	value, ok := table[string(bytes.ToLower(word))]
	return value, ok
}

// parseOp returns other for a word that it does not know. Over HTTP no write
// stores anything: the answer to a PUT is not what a GET would give.
func parseOp(word []byte, http bool) (op Op, known bool) {
	op, known = lookUp(opWords, word)
	if !known {
		var c command
		c, known = lookUp(commands, word)
		if !known {
			return other, false
		}
		op = c.op
	}
	if op == Set && http {
		return Change, true
	}
	return op, true
}

// answerOf returns what an HTTP status says of the key. Anything else stands for a value.
func answerOf(op Op, status []byte) Answer {
	switch {
	case op != Get || !isStatus(status) || status[0] < '4':
		return Found
	case string(status) == "404" || string(status) == "410":
		return Absent
	}
	return Failed
}
