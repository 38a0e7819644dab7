package redis

import (
	"context"
	"errors"
	"os"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/internal/guard"
)

// Publish implements [store.Broadcaster]. It blocks for one round trip.
func (s *Store) Publish(ctx context.Context, channel, message string) error {
	if err := s.client.Publish(ctx, channel, message).Err(); err != nil {
		return describe("publish", err)
	}
	return nil
}

// Subscribe implements [store.Broadcaster], on a connection of its own.
// It blocks until ctx ends or that connection breaks or stops answering pings.
func (s *Store) Subscribe(ctx context.Context, channel string, ready func(), receive func(string)) error {
	// The client ignores ctx while it shakes hands with a frozen server, and its
	// PubSub cannot be closed meanwhile, so the caller does not wait on it directly.
	broke := make(chan error, 1)
	go guard.Run(func() { broke <- s.listen(ctx, channel, ready, receive) }, func(err error) { broke <- err })
	select {
	case err := <-broke:
		if ctx.Err() == nil {
			return describe("subscribe", err)
		}
	case <-ctx.Done():
	}
	return ctx.Err()
}

// listen reads the connection itself. The client's Channel drops messages when it
// is full, and never notices that its pings go unanswered.
func (s *Store) listen(ctx context.Context, channel string, ready func(), receive func(string)) error {
	sub := s.client.Subscribe(ctx, channel)
	defer sub.Close()
	defer context.AfterFunc(ctx, func() { _ = sub.Close() })()

	pinged := false
	for {
		reply, err := sub.ReceiveTimeout(ctx, s.pingEvery)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if pinged = !pinged && errors.Is(err, os.ErrDeadlineExceeded); pinged {
			err = sub.Ping(ctx)
		}
		if err != nil {
			return err
		}
		switch reply := reply.(type) {
		case *goredis.Subscription: // also after the client has reconnected by itself
			ready()
		case *goredis.Message:
			receive(reply.Payload)
		}
	}
}
