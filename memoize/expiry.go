package memoize

import (
	"container/heap"
	"math"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado/internal/entry"
	"github.com/cortado-cache/cortado/internal/timing"
)

const (
	// reclaimSlack is how late an expired entry may be reclaimed. It lets one
	// wake-up serve many entries. Reads judge expiry themselves, exactly.
	reclaimSlack = time.Millisecond

	// reclaimBatch bounds the work done for each hold of the lock.
	reclaimBatch = 512
)

// dropAt returns the time at which e is of no more use.
func (t *table[K, V]) dropAt(e *entry.Entry[K, V]) int64 {
	if !isValue(e) {
		return e.Expiry()
	}
	return deadline(e.Expiry(), t.opts.KeepExpired)
}

// schedule queues e to be reclaimed. It needs mu held.
func (t *table[K, V]) schedule(e *entry.Entry[K, V]) {
	if due := t.dropAt(e); due != timing.Never {
		t.expiry.add(e, due, t.opts.IdleTTL == 0)
		t.expiryAlarm.Set(due)
	}
}

// Reclaim removes the expired entries now, where the cache's timer would do so a
// moment later. While none is due it reads the clock and takes no lock.
func (c *Cache[K, V]) Reclaim() {
	if c.clock.Now() >= c.expiry.soonest.Load() {
		c.reclaim()
	}
}

// reclaim removes the entries that are of no more use, and sets the alarm for the next.
func (t *table[K, V]) reclaim() {
	for more := true; more; {
		more = false
		now := t.clock.Now()
		t.write(func() {
			for range reclaimBatch {
				e, due := t.expiry.first(t.dropAt)
				if due > now {
					t.expiry.soonest.Store(due)
					t.expiryAlarm.Set(max(due, timing.Add(now, reclaimSlack)))
					return
				}
				if t.dropAt(e) > now { // used since it was queued
					t.expiry.remove(e)
					t.schedule(e)
				} else {
					t.remove(e, Expired, now)
				}
			}
			more = true
		})
	}
}

// expiryQueue orders entries by when they are due to be reclaimed.
//
// With one TTL, entries arrive in that order, and a list serves them in constant
// time. The rest go in a heap. A timer wheel would be constant for all, but it
// wakes on ticks that may have nothing due.
type expiryQueue[K comparable, V any] struct {
	inOrder entry.List[K, V]
	latest  int64 // the latest time in inOrder
	others  expiryHeap[K, V]
	soonest atomic.Int64 // nothing is due before this; read without the lock
}

// inList is the slot of an entry in the list. Slot 0 means not queued.
const inList = -1

func newExpiryQueue[K comparable, V any]() expiryQueue[K, V] {
	return expiryQueue[K, V]{inOrder: entry.ExpiryList[K, V]()}
}

// add queues e. Only an entry whose due time is fixed can go in the list.
func (q *expiryQueue[K, V]) add(e *entry.Entry[K, V], due int64, fixed bool) {
	if due < q.soonest.Load() {
		q.soonest.Store(due)
	}
	if q.inOrder.Front() == nil {
		q.latest = math.MinInt64
	}
	// Writers read the clock before they take the lock, so the order is rough.
	if fixed && timing.Add(due, reclaimSlack) > q.latest {
		q.inOrder.PushBack(e)
		q.latest = max(q.latest, due)
		*entry.SlotOf(e) = inList
		return
	}
	q.others = append(q.others, queued[K, V]{e, due})
	*entry.SlotOf(e) = int32(len(q.others))
	heap.Fix(&q.others, len(q.others)-1) // heap.Push would allocate
}

func (q *expiryQueue[K, V]) remove(e *entry.Entry[K, V]) {
	slot := entry.SlotOf(e)
	if *slot == inList {
		q.inOrder.Remove(e)
	} else if *slot > 0 {
		heap.Remove(&q.others, int(*slot)-1)
	}
	*slot = 0
}

// first returns the entry that is due first and when, or nil and Never.
func (q *expiryQueue[K, V]) first(dueOf func(*entry.Entry[K, V]) int64) (*entry.Entry[K, V], int64) {
	e, due := q.inOrder.Front(), int64(timing.Never)
	if e != nil {
		due = dueOf(e)
	}
	if len(q.others) > 0 && q.others[0].due < due {
		return q.others[0].entry, q.others[0].due
	}
	return e, due
}

type queued[K comparable, V any] struct {
	entry *entry.Entry[K, V]
	due   int64
}

// expiryHeap implements heap.Interface, and keeps each entry's slot up to date.
type expiryHeap[K comparable, V any] []queued[K, V]

func (h *expiryHeap[K, V]) Len() int           { return len(*h) }
func (h *expiryHeap[K, V]) Less(i, j int) bool { return (*h)[i].due < (*h)[j].due }
func (h *expiryHeap[K, V]) Push(x any)         { *h = append(*h, x.(queued[K, V])) }

func (h *expiryHeap[K, V]) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	*entry.SlotOf(s[i].entry), *entry.SlotOf(s[j].entry) = int32(i+1), int32(j+1)
}

func (h *expiryHeap[K, V]) Pop() any {
	last := len(*h) - 1
	(*h)[last] = queued[K, V]{}
	*h = (*h)[:last]
	return nil
}
