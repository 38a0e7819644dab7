package paged

import (
	"container/list"
	"sync"

	"github.com/cortado-cache/cortado/backends"
)

// finishedFirst is a backend that makes room by evicting finished snapshots, and leaves
// the choice to the backend inside only when there are none. That one would choose the
// wrong way round: a finished snapshot has had many uses, and a new one has had none.
type finishedFirst[T any] struct {
	backends.Backend[Key, *Snapshot[T]]
	opts backends.Options[Key, *Snapshot[T]]
	room int64 // the capacity less the total weight; guarded by the cache's write lock

	mu       sync.Mutex // guards finished, and the snapshots' places in it
	finished list.List  // of *Snapshot[T], the first to finish first
}

// around returns a factory that puts inner's backend inside b.
func (b *finishedFirst[T]) around(inner backends.Factory[Key, *Snapshot[T]]) backends.Factory[Key, *Snapshot[T]] {
	return func(opts backends.Options[Key, *Snapshot[T]]) (_ backends.Backend[Key, *Snapshot[T]], err error) {
		b.opts, b.room = opts, opts.Capacity
		opts.OnEvict = func(e *backends.Entry[Key, *Snapshot[T]]) { b.opts.OnEvict(b.left(e)) }
		b.Backend, err = inner(opts)
		if err != nil || b.Backend == nil {
			return nil, err
		}
		return b, nil
	}
}

func (b *finishedFirst[T]) Set(e *backends.Entry[Key, *Snapshot[T]]) *backends.Entry[Key, *Snapshot[T]] {
	replaced := b.Delete(e.Key())
	for b.room -= e.Weight(); b.room < 0; {
		victim := b.oldestFinished()
		if victim == nil {
			break
		}
		b.opts.OnEvict(b.Delete(victim.Key()))
	}
	b.track(e.Value(), e)
	b.Backend.Set(e)
	return replaced
}

func (b *finishedFirst[T]) Delete(key Key) *backends.Entry[Key, *Snapshot[T]] {
	return b.left(b.Backend.Delete(key))
}

func (b *finishedFirst[T]) Prune() {
	if pruner, ok := b.Backend.(backends.Pruner); ok {
		pruner.Prune()
	}
}

// left notes that e, which may be nil, is no longer stored, and returns it.
func (b *finishedFirst[T]) left(e *backends.Entry[Key, *Snapshot[T]]) *backends.Entry[Key, *Snapshot[T]] {
	if e != nil {
		b.room += e.Weight()
		b.track(e.Value(), nil)
	}
	return e
}

// track notes that s is stored as e, or not at all if e is nil.
func (b *finishedFirst[T]) track(s *Snapshot[T], e *backends.Entry[Key, *Snapshot[T]]) {
	b.mu.Lock()
	defer b.mu.Unlock()
	s.entry = e
	b.relist(s)
}

// finish notes that s's last page has been read.
func (b *finishedFirst[T]) finish(s *Snapshot[T]) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.relist(s)
}

// relist lists s if it is stored and finished, and otherwise takes it off the list. It needs mu held.
func (b *finishedFirst[T]) relist(s *Snapshot[T]) {
	switch belongs := s.entry != nil && s.finished.Load(); {
	case belongs && s.place == nil:
		s.place = b.finished.PushBack(s)
	case !belongs && s.place != nil:
		b.finished.Remove(s.place)
		s.place = nil
	}
}

func (b *finishedFirst[T]) oldestFinished() *backends.Entry[Key, *Snapshot[T]] {
	b.mu.Lock()
	defer b.mu.Unlock()
	if first := b.finished.Front(); first != nil {
		return first.Value.(*Snapshot[T]).entry
	}
	return nil
}
