package redis

import (
	"cmp"
	"context"
	"fmt"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/store"
)

// The scripts take the value, the TTL in milliseconds, the condition and the prefix.
// They are sent whole each time, because EVALSHA cannot recover inside a pipeline
// from a node that has restarted.
const (
	// allowed is store.Write.Allowed. It ends the script if the write is not.
	allowed = `local held, cond = redis.call('MGET', KEYS[1])[1], ARGV[3]
if not (cond == '0' or held == ARGV[1] or (cond == '1' and not held) or (cond == '2' and held and held:sub(1, #ARGV[4]) == ARGV[4])) then
	return 0
end
`
	set = `redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1`

	// makeRoom is for a server that is full. Redis lets a script that has deleted a key
	// go on to write, so a value can take the place of one that is no smaller. Any
	// value counts as 1,024 bytes, which covers the records that invalidate.
	makeRoom = `local fits = held and #ARGV[1] <= math.max(#held, 1024)
if fits or cond == '0' then redis.call('DEL', KEYS[1]) end
if not fits then return -1 end
`
)

// Set implements [store.Store]. It blocks for one round trip to each node, or two
// if a node is full.
func (s *Store) Set(ctx context.Context, writes []store.Write) ([]bool, error) {
	cmds := make([]*goredis.Cmd, len(writes))
	firstKey := s.prefix + writes[0].Key
	err := s.primary.pipeline(ctx, s.client, firstKey, func(pipe goredis.Pipeliner) {
		for i, w := range writes {
			if w.If == store.Always {
				cmds[i] = pipe.Do(ctx, "set", s.prefix+w.Key, w.Value, "px", millis(w.TTL))
			} else {
				cmds[i] = s.eval(ctx, pipe, allowed+set, w)
			}
		}
	})
	var lackRoom []int // indexes of writes
	for i, cmd := range cmds {
		if isFull(cmd.Err()) {
			lackRoom = append(lackRoom, i)
		}
	}
	if len(lackRoom) > 0 {
		err = s.primary.pipeline(ctx, s.client, firstKey, func(pipe goredis.Pipeliner) {
			for _, i := range lackRoom {
				cmds[i] = s.eval(ctx, pipe, allowed+makeRoom+set, writes[i])
			}
		})
	}

	applied, full := make([]bool, len(writes)), false
	for i, cmd := range cmds {
		err = cmp.Or(err, cmd.Err())
		applied[i] = cmd.Err() == nil && (cmd.Val() == "OK" || cmd.Val() == int64(1))
		full = full || cmd.Val() == int64(-1)
	}
	if err == nil && full {
		err = fmt.Errorf("%w: the server is at maxmemory, and has nothing that its policy lets it evict", store.ErrFull)
	}
	if err != nil {
		return applied, s.failed("set", err)
	}
	s.answered()
	return applied, nil
}

func (s *Store) eval(ctx context.Context, pipe goredis.Pipeliner, script string, w store.Write) *goredis.Cmd {
	return pipe.Eval(ctx, script, []string{s.prefix + w.Key}, w.Value, millis(w.TTL), int(w.If), string(w.Prefix))
}

func millis(ttl time.Duration) int64 { return int64((ttl-1)/time.Millisecond) + 1 }
