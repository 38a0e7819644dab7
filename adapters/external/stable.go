package external

import (
	"context"
	"sync"
)

// stable is the access of Mode StableRead: one request's memory of one namespace.
type stable[V any] struct {
	*direct[V]

	mu      sync.Mutex // guards the fields below
	known   map[string]recollection
	writes  int // counts the request's writes, so that a read can tell if one overtook it
	cleared int // the count at the last RemoveAll
}

// A recollection is a memo, or a note that the key must be read again.
type recollection struct {
	memo
	valid   bool
	written int // the count at the key's last write
}

func (s *stable[V]) get(ctx context.Context, keys []string) ([]result[V], error) {
	return s.read(keys, func(r recollection) bool { return r.valid },
		func(keys []string) ([]result[V], error) { return s.direct.get(ctx, keys) })
}

func (s *stable[V]) getOrLoad(ctx context.Context, keys []string, load loader[V]) ([]result[V], error) {
	var loaded []string
	results, err := s.read(keys, func(r recollection) bool { return r.found }, func(keys []string) ([]result[V], error) {
		return s.direct.getOrLoad(ctx, keys, func(missing []string) ([]result[V], error) {
			results, err := load(missing)
			if err == nil {
				loaded = missing
			}
			return results, err
		})
	})
	if err != nil {
		s.wrote(loaded, memo{}, false)
	}
	return results, err
}

// read answers the keys whose recollection will do, and fetches and remembers the rest.
func (s *stable[V]) read(keys []string, willDo func(recollection) bool, fetch loader[V]) ([]result[V], error) {
	memos := make([]memo, len(keys))
	s.mu.Lock()
	began, err := s.writes, room(s.known, keys, s.cache.opts.MaxRequestKeys)
	unknown, at := pick(keys, func(i int) bool {
		r := s.known[keys[i]]
		memos[i] = r.memo
		return !willDo(r)
	})
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	if len(unknown) == 0 {
		return s.cache.recall(keys, memos, nil, nil)
	}

	fetched, err := fetch(unknown)
	if fetched == nil {
		return nil, err
	}
	decoded := make(map[string]result[V], len(unknown))
	s.mu.Lock()
	for n, key := range unknown {
		decoded[key], memos[at[n]] = fetched[n], fetched[n].memo
		switch r := s.known[key]; {
		case willDo(r): // a concurrent call got there first, and the request must not see both
			memos[at[n]] = r.memo
		case !fetched[n].unread && max(r.written, s.cleared) <= began:
			s.known[key] = recollection{fetched[n].memo, true, r.written}
		}
	}
	s.mu.Unlock()
	return s.cache.recall(keys, memos, decoded, err)
}

func (s *stable[V]) put(ctx context.Context, key string, payload []byte, policy Policy) (bool, error) {
	keys := []string{key}
	if err := s.room(keys); err != nil {
		return false, err
	}
	stored, err := s.direct.put(ctx, key, payload, policy)
	s.wrote(keys, memo{true, payload}, stored && err == nil)
	return stored, err
}

func (s *stable[V]) putMany(ctx context.Context, keys []string, payloads [][]byte) error {
	if err := s.room(keys); err != nil {
		return err
	}
	err := s.direct.putMany(ctx, keys, payloads)
	for i := range keys {
		s.wrote(keys[i:i+1], memo{true, payloads[i]}, err == nil)
	}
	return err
}

func (s *stable[V]) remove(ctx context.Context, keys []string) error {
	if err := s.room(keys); err != nil {
		return err
	}
	err := s.direct.remove(ctx, keys)
	s.wrote(keys, memo{}, err == nil)
	return err
}

func (s *stable[V]) removeAll(ctx context.Context) error {
	err := s.direct.removeAll(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writes++
	s.cleared = s.writes
	clear(s.known)
	return err
}

func (s *stable[V]) room(keys []string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return room(s.known, keys, s.cache.opts.MaxRequestKeys)
}

// wrote remembers a write. Unless it is sure to have been applied, it forgets the keys.
func (s *stable[V]) wrote(keys []string, m memo, sure bool) {
	if !sure {
		m = memo{}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writes++
	for _, key := range keys {
		s.known[key] = recollection{m, sure, s.writes}
	}
}
