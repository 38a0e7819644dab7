package external

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
)

// Version identifies one write of one key, in every process. Writing an equal
// value still changes it. It is short text that can serve as an ETag.
type Version string

func versionOf(slot *keyspace.Slot) Version { return Version(hex.EncodeToString(slot.Token[:])) }

func (v Version) matches(slot *keyspace.Slot, found bool) bool { return found && versionOf(slot) == v }

// GetVersioned is like Get, and also returns the value's Version. It needs mode Direct,
// as do ReplaceIf and RemoveIf. In any other they fail with [errors.ErrUnsupported].
func (c *Cache[V]) GetVersioned(ctx context.Context, key string) (V, Version, error) {
	var none V
	d, err := c.versioned(ctx)
	if err != nil {
		return none, "", err
	}
	view := c.space.Read(ctx, d.ns, []string{d.ns.Key(key)})
	r := d.lookUp(ctx, view)[0]
	if err := view.Err(); err != nil {
		return none, "", err
	}
	if !r.found {
		c.meter.Lookups(0, 1)
		return none, "", ErrNotFound
	}
	c.meter.Lookups(1, 0)
	return r.value, versionOf(&view.Slots[0]), nil
}

// ReplaceIf stores value if key's value is still that version, and reports whether
// it did. Of concurrent calls with one version, at most one does.
func (c *Cache[V]) ReplaceIf(ctx context.Context, key string, version Version, value V) (replaced bool, _ error) {
	d, err := c.versioned(ctx)
	if err != nil {
		return false, err
	}
	payload, err := c.coder.Encode(value)
	if err != nil {
		return false, err
	}
	return d.swapIf(ctx, d.ns.Key(key), memo{true, payload}, version.matches)
}

// RemoveIf is like ReplaceIf, but removes the value.
func (c *Cache[V]) RemoveIf(ctx context.Context, key string, version Version) (removed bool, _ error) {
	d, err := c.versioned(ctx)
	if err != nil {
		return false, err
	}
	return d.swapIf(ctx, d.ns.Key(key), memo{}, version.matches)
}

func (c *Cache[V]) versioned(ctx context.Context) (*direct[V], error) {
	if c.opts.Mode != Direct {
		return nil, fmt.Errorf("external: versions need Mode Direct: %w", errors.ErrUnsupported)
	}
	a, _, err := c.access(ctx)
	d, _ := a.(*direct[V])
	return d, err
}
