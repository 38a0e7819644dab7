package memory

import (
	"context"
	"maps"
	"slices"
)

type subscriber struct {
	channel string
	receive func(string)
}

// Publish implements [store.Broadcaster]. Every subscriber has received the
// message by the time it returns.
func (s *Store) Publish(_ context.Context, channel, message string) error {
	s.mu.Lock()
	subscribers := slices.Collect(maps.Keys(s.subscribers))
	s.mu.Unlock()
	for _, sub := range subscribers {
		if sub.channel == channel {
			sub.receive(message)
		}
	}
	return s.err()
}

// Subscribe implements [store.Broadcaster]. It blocks until ctx ends or the store is closed.
func (s *Store) Subscribe(ctx context.Context, channel string, ready func(), receive func(string)) error {
	if err := s.err(); err != nil {
		return err
	}
	sub := &subscriber{channel, receive}
	s.mu.Lock()
	s.subscribers[sub] = struct{}{}
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.subscribers, sub)
	}()
	ready()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-s.closed:
		return s.err()
	}
}
