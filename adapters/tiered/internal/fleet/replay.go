package fleet

import (
	"slices"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// A failover can lose writes that succeeded. The replica may have lagged, and the old
// primary may take writes for a while after the replica has been promoted. A failover
// also breaks the subscription. So a process remembers its recent writes, and makes
// them again, as invalidations, whenever it has had to subscribe again.

// replayWindow is how far back that goes, from the moment the subscription broke.
const replayWindow = 30 * time.Second

// A recentWrite is a write that reached the store at the time at.
type recentWrite struct {
	subject
	token keyspace.Token // of a Set, which need not be undone if it is still there
	at    keyspace.Time
}

// recentWrites are those that a replay would make. Old ones are forgotten only while the
// process is hearing, and at the moment it stops. It is safe for concurrent use.
type recentWrites struct {
	mu     sync.Mutex
	writes []recentWrite // guarded by mu; the oldest first, and at most maxBacklog/2
}

// remember notes a write that has reached the store.
func (f *Fleet) remember(w recentWrite) {
	if f.broadcaster == nil {
		return
	}
	w.at = f.Now()
	if f.Hearing() {
		f.recent.forgetOld(w.at)
	}
	r := &f.recent
	r.mu.Lock()
	defer r.mu.Unlock()
	// A replay must leave room in the backlog, or it would turn into an InvalidateAll.
	r.writes = append(r.writes[max(0, len(r.writes)+1-maxBacklog/2):], w)
}

func (r *recentWrites) forgetOld(now keyspace.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.writes) > 0 && now.Since(r.writes[0].at) > replayWindow {
		r.writes = r.writes[1:]
	}
}

// latest returns the last write of each subject. They stay on record, since another
// failover may lose their replay.
func (r *recentWrites) latest() (last []recentWrite) {
	r.mu.Lock()
	defer r.mu.Unlock()
	seen := map[string]bool{}
	for _, w := range slices.Backward(r.writes) {
		if !seen[w.name] {
			last = append(last, w)
			seen[w.name] = true
		}
	}
	return last
}

// replay owes writes again. It blocks to look whether those of Set have survived.
func (f *Fleet) replay(writes []recentWrite) {
	again := func(w recentWrite) {
		f.backlog.oweWrite(owedWrite{subject: w.subject, replay: true})
		f.drop(w.name)
	}
	var sets []recentWrite
	var names []string
	for _, w := range writes {
		if w.token == (keyspace.Token{}) {
			again(w)
		} else {
			sets = append(sets, w)
			names = append(names, w.name)
		}
	}
	if len(sets) == 0 {
		return
	}
	for i, slot := range f.space.Read(f.life, f.ns, names).Slots {
		if slot.Token != sets[i].token {
			again(sets[i])
		}
	}
}
