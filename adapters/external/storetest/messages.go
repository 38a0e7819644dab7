package storetest

import (
	"context"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/adapters/external/store"
)

func messages(s subject) {
	broadcaster := s.store.(store.Broadcaster)
	ctx, cancel := context.WithCancel(s.Context())
	defer cancel()
	ended := make(chan error, 3)
	subscribe := func(channel string) <-chan string {
		ready, inbox := make(chan struct{}), make(chan string, 16)
		go func() {
			ended <- broadcaster.Subscribe(ctx, s.prefix+channel,
				sync.OnceFunc(func() { close(ready) }), func(message string) { inbox <- message })
		}()
		await(s, "Subscribe to call ready", ready)
		return inbox
	}
	publish := func(channel, message string, inboxes ...<-chan string) {
		if err := broadcaster.Publish(ctx, s.prefix+channel, message); err != nil {
			s.Fatalf("Publish: %v", err)
		}
		for _, inbox := range inboxes {
			if got := await(s, "a message", inbox); got != message {
				s.Errorf("channel %s received %q, want %q", channel, got, message)
			}
		}
	}

	first, second, other := subscribe("a"), subscribe("a"), subscribe("b")
	publish("nobody", "unheard")
	publish("a", "one two", first, second)
	publish("b", "three", other)
	publish("a", "four", first, second)

	cancel()
	for range cap(ended) {
		if await(s, "Subscribe to return after its context ended", ended) == nil {
			s.Error("Subscribe returned nil, want the reason it ended")
		}
	}
}

func await[T any](s subject, what string, c <-chan T) (got T) {
	s.Helper()
	select {
	case got = <-c:
	case <-time.After(patience):
		s.Fatalf("waited %v for %s", patience, what)
	}
	return got
}
