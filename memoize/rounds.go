package memoize

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/internal/engine"
	"github.com/cortado-cache/cortado/internal/guard"
	"github.com/cortado-cache/cortado/internal/turns"
)

// A bulkPlan is a [Bulk] without its types.
type bulkPlan struct {
	startAll     func([]*engine.Load) // nil if no load may begin
	keysPerCall  int                  // of a loader
	keysPerRound int                  // 0 means as many as the limiter allows
	limiter      *Limiter             // nil means the cache's
}

func parallel(start engine.Starter, lim *Limiter) bulkPlan {
	return bulkPlan{keysPerCall: 1, limiter: lim, startAll: func(loads []*engine.Load) {
		for _, l := range loads {
			start.Call(l)
		}
	}}
}

// via is [Bulk.Via].
func (p bulkPlan) via(limit int, start func([]*engine.Load)) bulkPlan {
	limit = max(1, limit)
	p.keysPerRound = limit
	p.startAll = func(loads []*engine.Load) {
		for some := range slices.Chunk(loads, limit) {
			start(some)
		}
	}
	return p
}

// keysOf returns how many keys go into so many calls of the loader.
func (p *bulkPlan) keysOf(calls int) int { return min(p.keysPerCall, math.MaxInt/calls) * calls }

// unlimited is how many loaders one GetAll may have outstanding with no Limiter.
const unlimited = 4096

// A bulkCall is one call of GetAll that is not all plain hits. It works in rounds. In each
// it looks up keys and holds back the loads that begin, launches them together, and waits.
//
// A nil *bulkCall stands for a lookup that is no part of a GetAll.
type bulkCall struct {
	bulkPlan
	table         *engine.Table
	callsPerRound int
	began         int64 // the first lookup that was no plain hit

	// Of the round that is being looked up.
	loads, calls int
	loadsByGroup map[string]int // but for the group "", which is in ungrouped
	ungrouped    int

	// Of the rounds so far.
	firstErr     error
	progress     int64 // the end of the last one that loaded something
	renewalsLeft int
	unfinished   int   // loads that were still running when an old value answered for them
	stuck        error // the failure of a round that took a whole LoadTimeout to load nothing

	mu                 sync.Mutex // guards the fields below, since a layer may begin a load at any time
	holding            bool
	wanted, background []*engine.Load // apart, so that the caller does not wait for renewals
	renewals           []*engine.Renewal
}

func newBulkCall(table *engine.Table, plan bulkPlan, now int64) *bulkCall {
	b := &bulkCall{bulkPlan: plan, table: table, began: now, progress: now, holding: true}
	lim := table.Limiter()
	if plan.limiter != nil {
		lim = plan.limiter.turns()
	}
	if lim == nil {
		b.callsPerRound = unlimited
		b.renewalsLeft = b.keysOf(unlimited)
		return b
	}
	// Enough to keep the turns busy, and too few to fill the queue or to time out in it.
	running := min(lim.MaxLoads, unlimited)
	b.callsPerRound = running + min(lim.MaxQueued/2, 3*running)
	b.renewalsLeft = b.keysOf(turns.MaxSpare)
	return b
}

// groupOf returns a key's group. If the user's function panics, that fails the load later.
func groupOf(group func() string) (name string) {
	guard.Run(func() { name = group() }, func(error) {})
	return name
}

func (b *bulkCall) beginRound() {
	b.loads = 0
	b.calls = 0
	b.ungrouped = 0
	b.loadsByGroup = nil
	b.mu.Lock()
	defer b.mu.Unlock()
	b.holding = true
}

// needsCall reports whether another load in group would take another call of the loader.
func (b *bulkCall) needsCall(group string) bool {
	loads := b.ungrouped
	if group != "" {
		loads = b.loadsByGroup[group]
	}
	return loads == 0 || loads >= b.keysPerCall && loads%b.keysPerCall == 0
}

// roundIsFull reports whether a load in group would have to wait for the next round.
func (b *bulkCall) roundIsFull(group string) bool {
	return b.calls == b.callsPerRound && b.needsCall(group) || b.loads > 0 && b.loads == b.keysPerRound
}

// looked counts the load that a lookup of a key in group has begun, if any.
func (b *bulkCall) looked(k *engine.Lookup, group string) {
	if !k.Started() {
		return
	}
	b.loads++
	if b.needsCall(group) {
		b.calls++
	}
	switch {
	case group == "":
		b.ungrouped++
	case b.loadsByGroup == nil:
		b.loadsByGroup = map[string]int{group: 1}
	default:
		b.loadsByGroup[group]++
	}
}

// refusal returns why the lookup k may begin no load, or nil. Rounds do not pace the
// reloads of old values that answer without waiting, so those have a bound of their own.
func (b *bulkCall) refusal(k *engine.Lookup) error {
	switch {
	case b == nil:
		return nil
	case b.stuck == nil && b.unfinished > 0 && k.Expired() && b.unfinished >= b.keysOf(unlimited):
		return ErrOverloaded
	}
	return b.stuck
}

// waited is [Ref.Waited].
func (b *bulkCall) waited(k *engine.Lookup) time.Duration {
	if b == nil {
		return 0
	}
	return time.Duration(max(0, k.At()-b.began))
}

// start is the Starter of the call's lookups. It holds l back if a round is being looked up.
func (b *bulkCall) start(l *engine.Load) {
	b.mu.Lock()
	holding := b.holding
	switch {
	case !holding:
	case l.Background():
		b.background = append(b.background, l)
	default:
		b.wanted = append(b.wanted, l)
	}
	b.mu.Unlock()
	if !holding {
		b.startAll([]*engine.Load{l})
	}
}

// renew begins r, or keeps it for launch if a round is being looked up.
func (b *bulkCall) renew(r *engine.Renewal) {
	if b == nil || !b.holdRenewal(r) {
		r.Begin()
	}
}

func (b *bulkCall) holdRenewal(r *engine.Renewal) (held bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.holding {
		b.renewals = append(b.renewals, r)
	}
	return b.holding
}

// launch begins the round's renewals, the oldest value first, and then starts all the
// loads that were held back.
func (b *bulkCall) launch() {
	if b == nil {
		return
	}
	b.mu.Lock()
	renewals := b.renewals
	b.renewals = nil
	b.mu.Unlock()
	slices.SortStableFunc(renewals, func(x, y *engine.Renewal) int { return cmp.Compare(x.Written(), y.Written()) })
	for _, r := range renewals[:min(len(renewals), b.renewalsLeft)] {
		r.Begin()
		b.renewalsLeft--
	}

	b.mu.Lock()
	wanted, background := b.wanted, b.background
	b.wanted, b.background = nil, nil
	b.holding = false
	b.mu.Unlock()
	if wanted != nil {
		b.startAll(wanted)
	}
	if background != nil {
		b.startAll(background)
	}
}

// A roundOutcome sums up the results of one round. They are added from the last to the first.
type roundOutcome struct {
	firstErr    error // that a caller must hear of
	loadFailure error // the first failure of a load, even if an old value hid it
	loaded      bool  // some load gave a value or an absence
	unfinished  int
}

// add takes in the lookup k, which gave err, or else an answer from source that hid hiddenErr.
func (o *roundOutcome) add(k *engine.Lookup, source Source, hiddenErr, err error) {
	absent := err != nil && errors.Is(err, ErrNotFound)
	if err != nil && !absent {
		o.firstErr = err
	}
	switch l := k.Load(); {
	case l == nil:
	case absent || err == nil && source == Loaded:
		o.loaded = true
	case !l.Context().Ended():
		o.unfinished++
	default:
		o.loadFailure = cmp.Or(err, hiddenErr, o.loadFailure)
	}
}

func (b *bulkCall) endRound(o roundOutcome) {
	b.firstErr = cmp.Or(b.firstErr, o.firstErr)
	b.unfinished += o.unfinished
	switch {
	case o.loaded:
		b.progress = b.table.Clock().Now()
	case o.loadFailure != nil && time.Duration(b.table.Clock().Now()-b.progress) >= b.table.LoadTimeout():
		b.stuck = o.loadFailure
	}
}
