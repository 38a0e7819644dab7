package trace

import (
	"bytes"
	"fmt"
	"regexp"
	"time"
)

// command is what a Redis command does to the keys among its arguments.
type command struct {
	op    Op
	step  int // from one key to the next, or 0 if there is one
	value int // how far after its key the whole value is, or 0 if it is not given
	then  Op  // a second operation on the key, if it is not Get
}

var commands = byWord(map[command]string{
	{op: Get}: "get getex getrange getbit hget hmget hgetall hkeys hvals hexists hlen smembers sismember smismember scard " +
		"lrange lindex llen zrange zrevrange zrangebyscore zrevrangebyscore zscore zmscore zrank zrevrank zcard zcount json.get",
	{op: Get, step: 1}:             "mget",
	{op: Get, then: Delete}:        "getdel",
	{op: Get, value: 1, then: Set}: "getset",
	{op: Set, value: 1}:            "set setnx",
	{op: Set, value: 2}:            "setex psetex json.set restore",
	{op: Set, step: 2, value: 1}:   "mset msetnx",
	{op: Set}: "append setrange setbit incr incrby incrbyfloat decr decrby hset hsetnx hmset hincrby hincrbyfloat hdel " +
		"sadd srem spop lpush rpush lpop rpop lset lrem ltrim zadd zincrby zrem zremrangebyscore zremrangebyrank",
	{op: Delete, step: 1}: "del unlink",
	{op: Clear}:           "flushall flushdb",
})

// monitorLine matches the time, the database and the client, up to the command.
var monitorLine = regexp.MustCompile(`(^| )\+?\d+\.\d+ \[\d+ \S+\] "`)

// readMonitor reads the output of MONITOR:
//
//	1769853600.123456 [0 192.0.2.1:50000] "SET" "key" "value"
func (l *reader) readMonitor(ls *lines) error {
	own := Options{Key: "key", Weight: "bytes", Time: "time", Op: "command"}
	if err := l.useFixed("Redis MONITOR output, keyed by database and key", own, fieldOption{optKey, "5"}); err != nil {
		return err
	}
	var args [][]byte
	var key []byte
	return ls.each(func(text []byte) error {
		if bytes.HasSuffix(text, []byte("OK")) {
			return nil
		}
		// The time, the database and the client come just before the command, after any prefix.
		head, _, _ := bytes.Cut(text, []byte(`] "`))
		args = appendWords(args[:0], text)
		n := len(bytes.Fields(head))
		at, ok := parseAmount(bytes.TrimPrefix(cell(args, n-3), []byte("+")), time.Second)
		database := bytes.TrimPrefix(cell(args, n-2), []byte("["))
		if !ok || !isInteger(database) || n >= len(args) || !bytes.HasSuffix(text, []byte(`"`)) {
			return fmt.Errorf(`%s is not like 1769853600.123456 [0 192.0.2.1:50000] "GET" "key"`, show(text))
		}
		args := args[n:]
		c, known := lookUp(commands, args[0])
		switch {
		case !known:
			return l.ignore(string(bytes.ToUpper(args[0])))
		case c.op == Clear:
			return l.addLine(event{op: Clear, time: at, weight: unknown}, 1)
		case len(args) < 2+c.value:
			return fmt.Errorf("%s lacks an argument", show(args[0]))
		}
		l.Lines.count(c.op)
		for i := 1; i+c.value < len(args); i += c.step {
			key = append(key[:0], args[i]...)
			if string(database) != "0" {
				key = append(append(key, 0), database...)
			}
			e := event{key: l.hash(key), op: c.op, time: at, weight: unknown}
			if c.value > 0 {
				e.weight = int64(len(unescaped(args[i])) + len(unescaped(args[i+c.value])))
			}
			err := l.add(e)
			e.op = c.then
			if e.op != Get && err == nil {
				err = l.add(e)
			}
			if err != nil || c.step == 0 {
				return err
			}
		}
		return nil
	})
}
