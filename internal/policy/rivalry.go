package policy

import "github.com/cortado-cache/cortado/internal/entry"

// A full cache makes room for a key by evicting from that key's shard. If that were all,
// each shard would keep the size that it had when the cache filled. One shard could then
// go on evicting keys that are in use, while another held keys that never will be.
//
// So a policy whose evicted keys come back compares its weakest entry with that of
// another shard's policy, its rival. If the rival's is much weaker, that one goes.

const (
	muchWeaker = 2 // how many times less the rival's entry must be worth

	// The longer that rivals have survived, the more keys must come back between two
	// comparisons, up to maxPatience. So evenly matched shards seldom meet.
	lossesPerPatience = 8
	maxPatience       = 32
)

// rivalry decides when a policy looks at a rival. It is the writer's alone.
type rivalry struct {
	returns int // the keys that have come back since the last look
	losses  int // the looks in a row that found nothing much weaker
}

// WantsRival reports whether p's next eviction should begin with Challenge.
func (p *Policy) WantsRival() bool { return p.rivalry.returns*lossesPerPatience > p.rivalry.losses }

// Challenge evicts the weakest entry of rival, if it is much weaker than p's own.
// The caller must be the writer of both.
func (p *Policy) Challenge(rival *Policy) {
	p.rivalry.returns = 0
	if victim := p.weakerIn(rival); victim != nil {
		p.rivalry.losses = 0
		rival.evict(victim)
		return
	}
	p.rivalry.losses = min(p.rivalry.losses+1, maxPatience*lossesPerPatience)
}

// weakerIn returns an entry of rival that is much weaker than p's weakest, or nil.
func (p *Policy) weakerIn(rival *Policy) *entry.Header {
	now := p.now()
	own, ours := p.weakest(now)
	victim, theirs := rival.weakest(now)
	if own == nil || !ours.outranks(theirs) || ours.worth() < muchWeaker*theirs.worth() {
		return nil
	}
	return victim
}
