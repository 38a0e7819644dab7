package link

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/cortado-cache/cortado/internal/guard"
)

const (
	// maxServers bounds the names that a link remembers, since servers come and go.
	maxServers = 1024

	// maxExchanges is the room in a server's Exchanges.
	maxExchanges = 64
)

// A Server is what a link keeps for one server of the store. Servers share nothing,
// so one that hangs cannot use up what the others need.
type Server struct {
	// Exchanges holds an element for each exchange in progress, for a caller that
	// wants to queue a burst of them where the wait does not count as a timeout.
	Exchanges chan struct{}

	link    *Link
	workers chan struct{} // holds an element for each worker
	idle    chan task     // received from by the workers that have nothing to do
	breaker
}

func (l *Link) newServer() *Server {
	return &Server{link: l, Exchanges: make(chan struct{}, maxExchanges), workers: make(chan struct{}, maxWorkers), idle: make(chan task)}
}

// Several reports whether s is known to be one of several servers.
func (s *Server) Several() bool { return s != s.link.unnamed }

// ServerOf returns the server that holds key. It does not block.
func (l *Link) ServerOf(key string) *Server {
	if l.router == nil {
		return l.unnamed
	}
	var name string
	guard.Run(func() { name = l.router.ServerOf(key) }, guard.Log)
	if name == "" {
		return l.unnamed
	}
	l.mu.RLock()
	s := l.named[name]
	l.mu.RUnlock()
	if s != nil {
		return s
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.named) >= maxServers {
		clear(l.named)
	}
	if l.named[name] == nil {
		l.named[name] = l.newServer()
	}
	return l.named[name]
}

// sendByServer sends items to their servers, at most limit in a call, and returns a
// result for each. send returns a result for each of its items, or none.
func sendByServer[T, R any](ctx context.Context, l *Link, items []T, keyOf func(T) string, limit int,
	send func(context.Context, *Server, []T) ([]R, error),
) ([]R, Errors) {
	if len(items) == 0 {
		return nil, nil
	}
	s := l.ServerOf(keyOf(items[0]))
	if len(items) > 1 && s.Several() || len(items) > limit {
		return sendInParallel(ctx, l, items, keyOf, limit, send)
	}
	results, err := send(ctx, s, items)
	if err == nil {
		return results, nil
	}
	if results == nil {
		results = make([]R, len(items))
	}
	return results, slices.Repeat(Errors{err}, len(items))
}

// sendInParallel is sendByServer for items that may need several calls. Servers are called
// side by side, and the calls of each server one after another.
func sendInParallel[T, R any](ctx context.Context, l *Link, items []T, keyOf func(T) string, limit int,
	send func(context.Context, *Server, []T) ([]R, error),
) ([]R, Errors) {
	indexes := map[*Server][]int{}
	for i, item := range items {
		s := l.ServerOf(keyOf(item))
		indexes[s] = append(indexes[s], i)
	}
	results, errs := make([]R, len(items)), slices.Repeat(Errors{guard.ErrGoexit}, len(items)) // unless a visit returns
	visit := func(s *Server) {
		var err error
		for at := range slices.Chunk(indexes[s], limit) {
			var got []R
			if !errors.Is(err, ErrTimeout) { // or else this call would wait as long
				batch := make([]T, len(at))
				for n, i := range at {
					batch[n] = items[i]
				}
				got, err = send(ctx, s, batch)
			}
			for n, i := range at {
				errs[i] = err
				if got != nil {
					results[i] = got[n]
				}
			}
		}
	}
	var others sync.WaitGroup
	left := len(indexes)
	for s := range indexes {
		left--
		if left == 0 { // the last needs no goroutine
			visit(s)
		} else {
			others.Go(func() { visit(s) })
		}
	}
	others.Wait()
	if errs.First() == nil {
		errs = nil
	}
	return results, errs
}
