package adaptive

import "github.com/cortado-cache/cortado/internal/entry"

// victimSample is how many entries each search for a victim looks at. Each can
// cost a miss in the processor's cache, and twice as many gain next to nothing.
const victimSample = 4

// queue is a FIFO of entries that knows its weight. It is the writer's alone.
type queue[K comparable, V any] struct {
	list   entry.List[K, V]
	weight int64
}

func (q *queue[K, V]) push(e *entry.Entry[K, V]) {
	q.list.PushBack(e)
	q.weight += e.Weight()
}

func (q *queue[K, V]) remove(e *entry.Entry[K, V]) {
	q.list.Remove(e)
	q.weight -= e.Weight()
}

func (q *queue[K, V]) replace(old, e *entry.Entry[K, V]) {
	q.list.Replace(old, e)
	if e.Weight() != old.Weight() { // or every overwrite would take this line from the other processors
		q.weight += e.Weight() - old.Weight()
	}
}

// weakest returns the lowest ranked of the first few entries, or nil if there
// are none, and sends the others to the back. The weakest stays in front to meet
// the next few, so the longer it goes unevicted the nearer it is to the true minimum.
func (q *queue[K, V]) weakest(now tick) *entry.Entry[K, V] {
	weakest := q.list.Front()
	if weakest == nil {
		return nil
	}
	for range victimSample {
		other := q.list.Next(weakest)
		if other == nil {
			break
		}
		if usageOf(weakest).outranks(usageOf(other), now) {
			weakest, other = other, weakest
		}
		q.list.Remove(other)
		q.list.PushBack(other)
	}
	return weakest
}
