package adaptive

// ghost is what is left of an evicted entry.
type ghost struct{ hash, used uint32 }

// ghosts remembers when recently evicted keys were last used. A full set
// forgets the key that was used longest ago.
type ghosts struct{ sets [][8]ghost }

// reserve makes room for about n ghosts.
func (g *ghosts) reserve(n int, now uint32) {
	if n/8 < len(g.sets)+len(g.sets)/4 {
		return
	}
	old := g.sets
	g.sets = make([][8]ghost, n/8+1)
	for _, set := range old {
		for _, gh := range set {
			if gh.hash != 0 {
				g.add(gh, now)
			}
		}
	}
}

func (g *ghosts) add(gh ghost, now uint32) {
	set := &g.sets[scale(gh.hash, len(g.sets))]
	oldest := 0
	for i := range set {
		if set[i].hash == 0 {
			oldest = i
			break
		}
		if now-set[i].used > now-set[oldest].used {
			oldest = i
		}
	}
	set[oldest] = gh
}

// take forgets a key, and returns when it was last used.
func (g *ghosts) take(hash uint32) (used uint32, ok bool) {
	if len(g.sets) == 0 {
		return 0, false
	}
	set := &g.sets[scale(hash, len(g.sets))]
	for i, gh := range set {
		if gh.hash == hash {
			set[i] = ghost{}
			return gh.used, true
		}
	}
	return 0, false
}
