package redis

import (
	"context"

	goredis "github.com/redis/go-redis/v9"
)

// SkipHello returns a hook, for the client's AddHook, that keeps it from sending HELLO.
// go-redis opens every connection with that command, and twemproxy hangs up on it. The
// client also needs Protocol 2 and DisableIdentity. The hook is safe for concurrent use.
func SkipHello() goredis.Hook { return skipHello{} }

type skipHello struct{}

func (skipHello) ProcessHook(next goredis.ProcessHook) goredis.ProcessHook {
	return func(ctx context.Context, cmd goredis.Cmder) error {
		if cmd.Name() == "hello" {
			return helloSkipped{}
		}
		return next(ctx, cmd)
	}
}

func (skipHello) DialHook(next goredis.DialHook) goredis.DialHook { return next }

func (skipHello) ProcessPipelineHook(next goredis.ProcessPipelineHook) goredis.ProcessPipelineHook {
	return next
}

// helloSkipped is the reply of a server that has no HELLO, which the client can do with.
type helloSkipped struct{}

func (helloSkipped) Error() string { return "ERR unknown command 'hello'" }
func (helloSkipped) RedisError()   {}
