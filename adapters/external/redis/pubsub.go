package redis

import (
	"context"
	"crypto/rand"
	"errors"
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
	s.pings.stir()
	channel = s.prefix + channel
	client, detour := s.messenger(ctx, channel)
	if _, err := s.publish(ctx, client, channel, message); err != nil {
		detour()
		return s.failed("publish", err)
	}
	s.answered()
	return nil
}

// publish sends message through client, and returns how many subscribers the server has for it.
func (s *Store) publish(ctx context.Context, client goredis.UniversalClient, channel, message string) (subscribers int64, _ error) {
	if s.primary == nil {
		return client.Publish(ctx, channel, message).Result()
	}
	var cmd *goredis.IntCmd
	err := s.primary.pipeline(ctx, client, channel, func(pipe goredis.Pipeliner) { cmd = pipe.Publish(ctx, channel, message) })
	return cmd.Val(), err
}

// Subscribe implements [store.Broadcaster], on a connection of its own. It blocks
// until ctx ends, or that connection is no longer where the client publishes.
func (s *Store) Subscribe(ctx context.Context, channel string, ready func(), receive func(string)) error {
	channel = s.prefix + channel
	sub := &subscription{
		store: s, channel: channel, echo: channel + ":" + rand.Text(), receive: receive,
		confirmed: make(chan struct{}, 1), heard: make(chan struct{}, 1), broke: make(chan error, 1),
	}
	life, end := context.WithCancel(ctx)
	defer end()
	sub.background(func() error { return sub.listen(life) })
	err := sub.watch(life, ready)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	s.detour.Add(1)
	return s.failed("subscribe", err)
}

// A subscription proves itself by echo: it also listens on a channel of its own, and
// publishes there through the client. PING would not do. After a failover the old
// primary answers it, while the client and every other process publish to the new one.
type subscription struct {
	store         *Store
	channel, echo string
	receive       func(string)

	confirmed chan struct{} // the server has accepted both channels
	heard     chan struct{} // an echo has arrived
	broke     chan error    // holds the first failure
	busy      atomic.Bool   // the listener is in a callback, so it can hear nothing
}

var errElsewhere = errors.New("the client publishes to another server, as after a failover")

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
func (s *subscription) listen(ctx context.Context) error {
	client, _ := s.store.messenger(ctx, s.channel)
	conn := client.Subscribe(ctx, s.channel)
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	defer rescueMessages(client, conn, s.deliver)()
	if err := conn.Subscribe(ctx, s.echo); err != nil {
		return err
	}
	for {
		reply, err := conn.Receive(ctx)
		if err != nil || ctx.Err() != nil {
			return err
		}
		switch reply := reply.(type) {
		case *goredis.Subscription: // also after the client has reconnected by itself
			if reply.Count == 2 {
				offer(s.confirmed, struct{}{})
			}
		case *goredis.Message:
			s.deliver(reply)
		}
	}
}

func (s *subscription) deliver(message *goredis.Message) {
	if message.Channel == s.echo {
		offer(s.heard, struct{}{})
		return
	}
	s.busy.Store(true)
	defer s.busy.Store(false)
	s.receive(message.Payload)
}

// watch tests the subscription until something fails. It calls ready after the first
// test, and after the test that follows each gap.
func (s *subscription) watch(ctx context.Context, ready func()) error {
	if err := s.await(ctx, s.confirmed, max(s.store.pings.busy, slowReply), "the server does not answer"); err != nil {
		return err
	}
	var replicasMet uint64 // when ready was last called
	for gap := true; ; {
		if err := s.ping(ctx); err != nil {
			return err
		}
		s.store.answered()
		if gap {
			replicasMet = s.store.primary.replicasMet()
			ready()
		}
		var err error
		gap, err = s.rest(ctx, replicasMet)
		if err != nil {
			return err
		}
	}
}

// ping publishes an echo, and waits to hear it.
func (s *subscription) ping(ctx context.Context) error {
	select {
	case <-s.heard: // the client sent the last one twice
	default:
	}
	var subscribers int64
	sent := make(chan struct{})
	s.background(func() (err error) {
		client, _ := s.store.messenger(ctx, s.channel)
		subscribers, err = s.store.publish(ctx, client, s.echo, "")
		if err == nil {
			close(sent)
		}
		return err
	})
	patience := s.store.pings.busy
	if err := s.await(ctx, sent, max(patience, slowReply), "the server does not answer"); err != nil {
		return err
	}
	if s.elsewhere(subscribers) {
		return errElsewhere
	}
	if subscribers == 0 && s.store.oneNode { // only a proxy could still deliver it
		patience /= 4
	}
	return s.await(ctx, s.heard, patience, "what the client publishes does not arrive, as after a failover")
}

// elsewhere reports whether an echo's count of subscribers shows that the subscription is
// not on the primary. Hearing the echo would prove nothing, since a primary passes messages
// on to its replicas. Some proxies count nobody, so 0 is believed only after another count.
func (s *subscription) elsewhere(subscribers int64) bool {
	primary := s.store.primary
	if primary == nil || !s.store.oneNode {
		return false
	}
	if subscribers > 0 {
		primary.counted.Store(true)
	}
	return subscribers == 0 && primary.counted.Load()
}

// rest waits until the next test is due, or there has been a gap in which a message may
// have been lost. That is so if the client has subscribed again by itself. It is also so if
// one more connection has been found on a replica: while that server still took itself
// for the primary, what was read and written there was apart from the rest of the fleet.
func (s *subscription) rest(ctx context.Context, replicasMet uint64) (gap bool, _ error) {
	pings, began := &s.store.pings, time.Now()
	for {
		select {
		case <-time.After(pings.busy):
		case <-s.confirmed:
			return true, nil
		case err := <-s.broke:
			return false, err
		case <-ctx.Done():
			return false, ctx.Err()
		}
		if s.store.primary.replicasMet() != replicasMet {
			return true, nil
		}
		if time.Since(began) >= pings.pauseAfter(began) {
			return false, nil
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
