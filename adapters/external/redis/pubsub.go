package redis

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/internal/guard"
)

// slowReply is the least time that the server gets to answer a subscription's
// commands. A broken subscription costs a cache its local copies, so a client that
// is merely busy must not look like one.
const slowReply = 3 * time.Second

// Publish implements [store.Broadcaster]. It blocks for one round trip.
func (s *Store) Publish(ctx context.Context, channel, message string) error {
	client, failed := s.messenger(ctx, channel)
	err := client.Publish(ctx, channel, message).Err()
	if err != nil {
		failed()
	}
	return s.outcome("publish", err)
}

// Subscribe implements [store.Broadcaster], on a connection of its own. It blocks
// until ctx ends, or that connection stops hearing what the client publishes.
func (s *Store) Subscribe(ctx context.Context, channel string, ready func(), receive func(string)) error {
	sub := &subscription{
		store: s, channel: channel, echo: channel + ":" + rand.Text(),
		confirmed: make(chan struct{}, 1), heard: make(chan struct{}, 1), broke: make(chan error, 1),
	}
	life, end := context.WithCancel(ctx)
	defer end()
	sub.background(func() error { return sub.listen(life, ready, receive) })
	err := sub.watch(life)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	s.detour.Add(1)
	return s.outcome("subscribe", err)
}

// A subscription proves itself by echo: it also listens on a channel of its own, and
// publishes there through the client. PING would not do. After a failover the old
// primary answers it, while the client and every other process publish to the new one.
type subscription struct {
	store         *Store
	channel, echo string

	confirmed chan struct{} // the server has accepted both channels
	heard     chan struct{} // an echo has arrived
	broke     chan error    // holds the first failure
	busy      atomic.Bool   // the listener is in a callback, so it can hear nothing
}

// background runs fn on a goroutine that nobody waits for, because the client
// ignores its context while it talks to a frozen server.
func (s *subscription) background(fn func() error) {
	fail := func(err error) {
		if err != nil {
			offer(s.broke, err)
		}
	}
	go guard.Run(func() { fail(fn()) }, fail)
}

// listen reads the connection itself, since the client's Channel drops messages when it is full.
func (s *subscription) listen(ctx context.Context, ready func(), receive func(string)) error {
	client, _ := s.store.messenger(ctx, s.channel)
	conn := client.Subscribe(ctx, s.channel)
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := conn.Subscribe(ctx, s.echo); err != nil {
		return err
	}
	for gap := false; ; {
		reply, err := conn.Receive(ctx)
		if err != nil || ctx.Err() != nil {
			return err
		}
		s.busy.Store(true)
		switch reply := reply.(type) {
		case *goredis.Subscription: // also after the client has reconnected by itself
			if gap = true; reply.Count == 2 {
				offer(s.confirmed, struct{}{})
			}
		case *goredis.Message:
			if reply.Channel != s.echo {
				receive(reply.Payload)
				break
			}
			if offer(s.heard, struct{}{}); gap {
				gap = false
				ready()
			}
		}
		s.busy.Store(false)
	}
}

// watch publishes echoes until one is not heard, or something else fails.
func (s *subscription) watch(ctx context.Context) error {
	every := s.store.pingEvery
	if err := s.await(ctx, s.confirmed, max(every, slowReply), "the server does not answer"); err != nil {
		return err
	}
	for {
		sent, patience := make(chan struct{}), every
		s.background(func() error {
			client, _ := s.store.messenger(ctx, s.channel)
			listeners, err := client.Publish(ctx, s.echo, "").Result()
			if err != nil {
				return err
			}
			if listeners == 0 && s.store.oneNode { // only a proxy could still deliver it
				patience /= 4
			}
			close(sent)
			return nil
		})
		if err := s.await(ctx, sent, max(every, slowReply), "the server does not answer"); err != nil {
			return err
		}
		if err := s.await(ctx, s.heard, patience, "what the client publishes does not arrive, as after a failover"); err != nil {
			return err
		}
		s.store.answered()
		select {
		case <-time.After(every):
		case err := <-s.broke:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// await waits for event. It counts its patience in steps, so that time in which this
// process was paused, or the listener was busy, is not held against the server.
func (s *subscription) await(ctx context.Context, event <-chan struct{}, patience time.Duration, otherwise string) error {
	const steps = 4
	for waited := 0; waited < steps; {
		select {
		case <-event:
			return nil
		case err := <-s.broke:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(patience / steps):
			if !s.busy.Load() {
				waited++
			}
		}
	}
	return fmt.Errorf("%s: %w", otherwise, os.ErrDeadlineExceeded)
}

func offer[T any](c chan<- T, value T) {
	select {
	case c <- value:
	default:
	}
}
