package redis

import (
	"context"
	"sync"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/push"
)

// Before v9.20.1, go-redis loses a RESP3 message whose first bytes are the last in its read
// buffer, which happens when messages pile up. It takes the message for a notification
// from the server, and gives it to the handler of those that are named "message". So this
// file registers such a handler. Later versions never call it.

// rescuers maps each *goredis.PubSub of ours to the func(*goredis.Message) that takes its messages.
var rescuers sync.Map

// rescueMessages has deliver called with each message that conn would lose, until stop
// is called. It runs inside conn's Receive, so messages stay in order.
func rescueMessages(client goredis.UniversalClient, conn *goredis.PubSub, deliver func(*goredis.Message)) (stop func()) {
	if client, ok := client.(interface {
		RegisterPushNotificationHandler(name string, handler push.NotificationHandler, protected bool) error
	}); ok {
		_ = client.RegisterPushNotificationHandler("message", rescuer{}, false) // it fails if it is there already
	}
	rescuers.Store(conn, deliver)
	return func() { rescuers.Delete(conn) }
}

type rescuer struct{}

func (rescuer) HandlePushNotification(_ context.Context, from push.NotificationHandlerContext, parts []any) error {
	deliver, ours := rescuers.Load(from.PubSub)
	if ours && len(parts) == 3 {
		channel, _ := parts[1].(string)
		payload, _ := parts[2].(string)
		deliver.(func(*goredis.Message))(&goredis.Message{Channel: channel, Payload: payload})
	}
	return nil
}
