package entry

// Links are an entry's neighbours in one List.
type Links[K comparable, V any] struct{ prev, next *Entry[K, V] }

// List is a queue of entries, linked through the entries themselves. An entry
// can be in two at once: a backend's queue, which is the zero List, and the
// expiry order. It is not safe for concurrent use.
type List[K comparable, V any] struct {
	front, back *Entry[K, V]
	byExpiry    bool
}

// ExpiryList returns an empty list that uses the entries' second pair of links.
func ExpiryList[K comparable, V any]() List[K, V] { return List[K, V]{byExpiry: true} }

func (l *List[K, V]) links(e *Entry[K, V]) *Links[K, V] {
	if l.byExpiry {
		return &e.expiry
	}
	return &e.queue
}

// Front returns the oldest entry, or nil.
func (l *List[K, V]) Front() *Entry[K, V] { return l.front }

// Next returns the entry after e, or nil.
func (l *List[K, V]) Next(e *Entry[K, V]) *Entry[K, V] { return l.links(e).next }

// PushBack appends e.
func (l *List[K, V]) PushBack(e *Entry[K, V]) {
	l.join(l.back, e)
	l.back = e
}

// Remove unlinks e, which must be in l.
func (l *List[K, V]) Remove(e *Entry[K, V]) {
	at := l.links(e)
	l.join(at.prev, at.next)
	*at = Links[K, V]{}
}

// Replace puts e in the place of old, which must be in l.
func (l *List[K, V]) Replace(old, e *Entry[K, V]) {
	at := l.links(old)
	l.join(at.prev, e)
	l.join(e, at.next)
	*at = Links[K, V]{}
}

// join makes b follow a. Nil stands for an end of the list.
func (l *List[K, V]) join(a, b *Entry[K, V]) {
	if a == nil {
		l.front = b
	} else {
		l.links(a).next = b
	}
	if b == nil {
		l.back = a
	} else {
		l.links(b).prev = a
	}
}
