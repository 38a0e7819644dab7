package external

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/internal/check"
	"github.com/cortado-cache/cortado/memoize"
)

// Mode says what a request buffers. Every mode but Direct needs a [Work].
type Mode uint8

// The modes.
const (
	// Direct sends every read and write to the store.
	Direct Mode = iota

	// StableRead remembers what a request has read or written, misses included,
	// and answers it from that. Writes go to the store at once.
	StableRead

	// Transactional is StableRead with writes held back until [Work.Commit].
	Transactional
)

// Rate is a hint at how fast something changes. The zero value gives no hint.
type Rate uint8

// The rates.
const (
	RateNone Rate = iota + 1
	RateLow
	RateHigh
)

// Options configure a [Cache]. The zero value is a direct cache of JSON values in
// a memory store of its own. The functions may be called concurrently.
type Options[V any] struct {
	Name  string      // caches with one Name on one Store share their entries; required with Store
	Store store.Store // nil means a memory store that closes with the cache
	Mode  Mode

	// Tenant returns the tenant of a call. Tenants share no entries. Nil means one tenant.
	Tenant func(context.Context) string

	TTL     time.Duration // from each write; 0 means one hour, or as ChangeRate has it
	Timeout time.Duration // for each call of the store; 0 leaves it to the context and the client

	// HeadTTL is how long a read may reuse the cache's head, which is the record that
	// RemoveAll changes. A read then goes to one server only, and another process's
	// RemoveAll can go unnoticed for this long. 0 means that every read fetches it.
	HeadTTL time.Duration

	Codec          Codec[V] // nil means JSON
	SchemaVersion  uint32   // a value stored with any other is a reported miss
	MaxValueBytes  int      // once encoded; 0 means 1,000,000
	MaxRequestKeys int      // that one request may buffer, past which calls fail; 0 means 100,000

	// EntryCount hints at the number of entries. With no Store, the memory store
	// gets 4 KiB for each, and at least 4 MiB. 0 means 16,384, which is 64 MiB.
	EntryCount int

	// GrowthRate hints at how that number grows. RateLow doubles the size of that
	// memory store, and RateHigh doubles it again.
	GrowthRate Rate

	// ChangeRate hints at how often values change, and picks the TTL if that is 0:
	// a day for RateNone, an hour for RateLow and a minute for RateHigh.
	ChangeRate Rate

	// OnError receives errors that a caller may never see: stored bytes that do not
	// decode, and the conflicts and failures of a commit. Bad bytes that keep coming
	// are reported every 10 seconds, with a count. Nil logs them through log/slog.
	OnError func(error)

	RecordStats bool           // count events for Stats
	TraceLoad   memoize.Tracer // surrounds each call of a supplier or factory
	Clock       clock.Clock    // judges expiry; nil means the real one
}

func (o *Options[V]) validate() error {
	return check.First("external",
		check.That(o.Name != "" || o.Store == nil, "Name must not be empty when Store is set"),
		check.That(o.Mode <= Transactional, "Mode must be Direct, StableRead or Transactional, got %d", o.Mode),
		check.NotNegative("TTL", o.TTL),
		check.NotNegative("Timeout", o.Timeout),
		check.NotNegative("HeadTTL", o.HeadTTL),
		check.NotNegative("MaxValueBytes", o.MaxValueBytes),
		check.NotNegative("MaxRequestKeys", o.MaxRequestKeys),
		check.NotNegative("EntryCount", o.EntryCount),
		check.That(o.GrowthRate <= RateHigh, "GrowthRate must be RateNone, RateLow or RateHigh, got %d", o.GrowthRate),
		check.That(o.ChangeRate <= RateHigh, "ChangeRate must be RateNone, RateLow or RateHigh, got %d", o.ChangeRate),
	)
}

func (o *Options[V]) setDefaults() {
	o.TTL = cmp.Or(o.TTL, map[Rate]time.Duration{RateNone: 24 * time.Hour, RateHigh: time.Minute}[o.ChangeRate], time.Hour)
	o.MaxRequestKeys = cmp.Or(o.MaxRequestKeys, 100_000)
	if o.Codec == nil {
		o.Codec = JSON[V]()
	}
	if o.Clock == nil {
		o.Clock = clock.New()
	}
}

// embeddedBytes returns the size of the memory store for the hints.
func (o *Options[V]) embeddedBytes() int64 {
	entries := int64(min(cmp.Or(o.EntryCount, 16_384), math.MaxInt32))
	return max(entries<<12, 4<<20) << (max(o.GrowthRate, RateNone) - RateNone)
}
