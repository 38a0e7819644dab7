package memoize

// Count records r in the statistics as one lookup: a hit if it is fresh, and
// otherwise a miss. It is for a Ref from [Cache.Stored], [Cache.Loading] or
// [Cache.Reload], which count nothing themselves.
func (r Ref[K, V]) Count() { r.cache.stats.lookup(r.Fresh(), r.load != nil && !r.started) }
