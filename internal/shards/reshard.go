package shards

import (
	"math/bits"

	"github.com/cortado-cache/cortado/internal/store"
)

// The policy judges a key against the others of its shard, so a shard needs some
// hundreds of entries to judge as well as the whole cache would. Without weights,
// the capacity says how many shards that allows. With weights it does not, so a
// cache starts with one, and changes the number as the entries come and go.
const (
	maxShift = 6 // 64 shards

	minEntries  = 128 // in a shard of a full cache, before there are fewer shards
	goodEntries = 512
	maxEntries  = 2048 // before there are more
)

func shiftFor(entries int64) uint8 {
	return uint8(min(bits.Len64(uint64(entries/goodEntries/2)), maxShift))
}

// misfit reports whether the number of shards may need to change. s must be locked.
func (t *Table[K, V, L]) misfit(s *Shard[K, V, L]) bool {
	if s.starved {
		s.starved = false
		return true
	}
	return s.Index().Len() > maxEntries && t.config.Backend == nil && t.layout.Load().shift < maxShift
}

// reshard moves every entry and load to the number of shards that suits them. It
// holds up all writers, but a cache with many entries has the most shards already,
// so it never moves more than some tens of thousands.
func (t *Table[K, V, L]) reshard() {
	if !t.steady.TryLock() { // a scan is under way, and a later write will ask again
		return
	}
	defer t.steady.Unlock()
	old := t.lockAll()
	defer t.unlockAll(old)
	entries := old.entries()
	shift := shiftFor(int64(entries))
	full := t.Capacity()-old.weight() < t.Capacity()/2
	if tooMany := full && entries < minEntries<<old.shift; shift == old.shift || shift < old.shift && !tooMany {
		return
	}

	next := t.newLayout(shift)
	loads := make([]*L, len(old.shards))
	for i := range old.shards {
		s := &old.shards[i]
		s.MoveTo(func(hash uint32) *store.Store[K, V] { return &next.shardOf(hash).Store })
		s.retired, loads[i] = true, &s.Loads
	}
	t.opts.Regroup(loads, func(hash uint32) *L { return &next.shardOf(hash).Loads })
	t.publish(next)
}

func (l *layout[K, V, L]) weight() (total int64) {
	for i := range l.shards {
		total += l.shards[i].Weight()
	}
	return total
}

func (l *layout[K, V, L]) entries() (total int) {
	for i := range l.shards {
		total += l.shards[i].Index().Len()
	}
	return total
}

func (t *Table[K, V, L]) newLayout(shift uint8) *layout[K, V, L] {
	l := &layout[K, V, L]{shards: make([]Shard[K, V, L], 1<<shift), shift: shift}
	for i := range l.shards {
		l.shards[i].Init(&t.config, shift, t.Capacity())
	}
	return l
}

// publish puts l into use, with the present capacity. Any earlier layout must be locked.
func (t *Table[K, V, L]) publish(l *layout[K, V, L]) {
	accounts := make([]*store.Account, len(l.shards))
	for i := range l.shards {
		accounts[i] = l.shards[i].Account()
	}
	t.budget.Reset(t.Capacity(), accounts)
	t.layout.Store(l)
}
