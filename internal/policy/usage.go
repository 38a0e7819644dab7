package policy

// usage says how often and how lately a key was used, in one word, so that a hit
// can update it atomically. The high bits are the tick of the last use. The low
// bits count the ticks in which it was used, in eighths, and are never 0.
//
// Counting ticks and not hits makes a burst one use, and means that a hot key is
// written once in a tick however many goroutines read it.
type usage uint32

// tick is a time on the policy's clock, which only insertions advance.
// Only its low 19 bits matter, and ages are right across a wrap.
type tick uint32

const (
	usageBits = 32 - placeBits // it shares a word with a place
	usageMask = 1<<usageBits - 1

	countBits = 7
	oneUse    = 8
	maxCount  = 1<<countBits - 1

	// turnover is the time it takes to insert a whole capacity's worth of entries.
	turnover = 32

	// memory is the idle time that halves a count. Without forgetting, every
	// count would reach maxCount in the end and tell nothing.
	memory = 32 * turnover

	// grace is added to each age, so that a single use just now does not outrank
	// many uses a little earlier.
	grace = turnover * 5 / 8
)

func newUsage(last tick, count uint32) usage {
	return (usage(last)<<countBits | usage(count)) & usageMask
}

func (u usage) count() uint32 { return uint32(u & maxCount) }

// age returns the ticks since the last use.
func (u usage) age(now tick) uint32 {
	return (uint32(now) - uint32(u)>>countBits) & (usageMask >> countBits)
}

// use returns u after one more use. The zero usage stands for an unknown key.
func (u usage) use(now tick) usage {
	kept := u.count() * memory / (memory + u.age(now))
	return newUsage(now, min(kept+oneUse, maxCount))
}

// rank is the count for the age: frequency decides among live keys, and a once popular key still ages out.
func (u usage) rank(now tick) float64 { return float64(u.count()) / float64(u.age(now)+grace) }
