package store

import "time"

// Stats describe one cache's use of its store. The counts only grow, and stay at
// zero unless the cache's RecordStats is set.
type Stats struct {
	Calls  uint64        // reads, writes and messages sent, each to one server
	Errors uint64        // those that failed or timed out
	Time   time.Duration // their total time

	Hits    uint64 // keys that the store had an answer for
	Misses  uint64 // keys that it had none for
	Skipped uint64 // keys that were looked up without it, because it failed or was slow

	// The present state of a tiered cache, which is always filled in.
	OpenBreakers int  // servers that reads skip, because they keep failing
	OwedWrites   int  // invalidations that failed, and are being retried
	OwedMessages int  // writes that the other processes have not been told of yet
	Broadcasts   bool // the store is a Broadcaster, so the cache should be Subscribed
	Subscribed   bool // the cache hears of other processes' writes
}
