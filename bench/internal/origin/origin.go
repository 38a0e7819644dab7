// Package origin works out what the origin would have answered to each get of a recording.
//
// A recording shows only the loads that the recorded cache made, and a replay with other
// options makes others. A get that began or joined a load has that load's answer. A hit has
// none, so it fails as often as the loads before it did. A key is absent if its loads left
// no value and it hit all the same, which means that the recorded cache had NotFoundTTL.
package origin

import (
	"slices"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// key is what a recording shows of one key.
type key struct {
	gets, hits int  // a hit is a get that no load answered
	failures   int  // of its loads
	valued     bool // a load or a set gave it a value
	emptied    bool // a load left it no value, and yet did not fail

	// The next of its events of each kind, on the way back through the log, or 0.
	delete, load int
	begun        bool // the get that began that load has been passed
}

func (k *key) alwaysFails() bool {
	return !k.valued && !k.emptied && k.failures > 0 && k.hits <= k.failures
}

func (k *key) absent() bool { return !k.valued && k.emptied && k.hits > 0 }

type recording struct {
	*trace.Log
	keys    map[uint64]*key
	isHit   []bool
	dropped []bool // the loads, and the deletes that only report a failure
}

// Answer returns log without its Loaded events, and with the answers that they show.
// It may change log.
func Answer(log *trace.Log) *trace.Log {
	if !slices.Contains(log.Ops, trace.Loaded) {
		return log
	}
	if log.Answers == nil {
		log.Answers = make([]trace.Answer, len(log.Keys))
	}
	r := recording{log, map[uint64]*key{}, make([]bool, len(log.Keys)), make([]bool, len(log.Keys))}
	for i := range slices.Backward(log.Keys) {
		r.see(i)
	}
	r.answerTheRest()
	return log.Rows(log.Where(func(i int) bool { return !r.dropped[i] }))
}

// see takes in event i, once it has seen all later ones.
func (r recording) see(i int) {
	k := r.keys[r.Keys[i]]
	if k == nil {
		k = new(key)
		r.keys[r.Keys[i]] = k
	}
	switch r.Ops[i] {
	case trace.Get:
		k.gets++
		r.isHit[i] = k.load == 0 || k.begun && !r.during(i, k.load)
		k.begun = true
		if r.isHit[i] {
			k.hits++
		} else if r.Answers[k.load] == trace.Failed {
			r.Answers[i] = trace.Failed
		}
	case trace.Delete:
		k.delete = i
	case trace.Set:
		k.valued, k.delete = true, 0
	case trace.Loaded:
		switch {
		case k.delete > 0 && r.failed(i, k.delete):
			r.Answers[i], r.dropped[k.delete] = trace.Failed, true // a cache that hit would not have lost the key
			k.failures++
		case r.Answers[i] == trace.Absent:
			k.emptied = true
		default:
			k.valued = true
		}
		k.delete, k.load, k.begun = 0, i, false
		r.dropped[i] = true
	}
}

// during reports whether a get came while a load ran. A load is recorded when it ends.
func (r recording) during(get, load int) bool {
	const slack = time.Millisecond
	return r.Times != nil && r.Loads != nil && r.Times[get] >= r.Times[load]-r.Loads[load]-slack
}

// failed reports whether a delete is the one that a cache reports straight after a failed load.
// If the recording does not say that the load left no value, only their nearness shows it.
func (r recording) failed(load, del int) bool {
	switch {
	case r.Answers[load] == trace.Absent:
		return r.Times == nil || r.Times[del]-r.Times[load] < time.Second
	case !r.HidesAbsences:
		return false
	case r.Times == nil:
		return del == load+1
	}
	return r.Times[del]-r.Times[load] < 200*time.Microsecond
}

// answerTheRest answers the gets that no failed load has.
func (r recording) answerTheRest() {
	const recent = 200 // loads
	failing, loads := 0.0, 0.0
	for i := range r.Keys {
		k := r.keys[r.Keys[i]]
		switch {
		case r.Ops[i] == trace.Loaded && !k.alwaysFails() && k.gets > 1:
			// A key with one get is left out, since it would count only when its load succeeds.
			loads = min(loads+1, recent)
			failing -= failing / loads
			if r.Answers[i] == trace.Failed {
				failing += 1 / loads
			}
		case r.Ops[i] != trace.Get || r.Answers[i] == trace.Failed:
		case k.alwaysFails(), r.isHit[i] && float64(trace.Mix(uint64(i)))/(1<<64) < failing:
			r.Answers[i] = trace.Failed
		case k.absent():
			r.Answers[i] = trace.Absent
		}
	}
}
