package bench

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/cortado-cache/cortado"
)

// StampedeResult counts the calls that reach an origin that takes 50 ms, when a
// crowd asks at once for a few keys that are not cached.
type StampedeResult struct {
	Backend string `json:"backend"`
	Callers int    `json:"callers"`
	Keys    int    `json:"keys"`

	OriginCalls int `json:"origin_calls"`          // when the callers use Get
	Unshared    int `json:"unshared_origin_calls"` // when each uses GetIfPresent, the origin and Set
}

const (
	stampedeCallers = 1000
	stampedeKeys    = 10
	originDelay     = 50 * time.Millisecond
)

func (r *run) stampede(ctx context.Context) error {
	for _, b := range r.Backends {
		r.Progress("stampede: " + b.Name)
		shared, err := crowd(ctx, b, true)
		if err != nil {
			return err
		}
		unshared, err := crowd(ctx, b, false)
		if err != nil {
			return err
		}
		r.report.Stampede = append(r.report.Stampede, StampedeResult{b.Name, stampedeCallers, stampedeKeys, shared, unshared})
	}
	return nil
}

// crowd returns the origin calls of one stampede.
func crowd(ctx context.Context, b Backend, useGet bool) (int, error) {
	var calls atomic.Int64
	origin := func(_ context.Context, key uint64) (uint64, error) {
		calls.Add(1)
		time.Sleep(originDelay)
		return key, nil
	}
	err := b.use(cortado.Options[uint64, uint64]{}, origin, func(c *cache) error {
		var arrived atomic.Int64
		gate := make(chan struct{})
		return together(ctx, stampedeCallers, stampedeCallers, func(ctx context.Context, i int) (err error) {
			if arrived.Add(1) == stampedeCallers {
				close(gate)
			}
			select {
			case <-gate:
			case <-ctx.Done():
				return ctx.Err()
			}
			key := uint64(i % stampedeKeys)
			if useGet {
				_, err = c.Get(ctx, key)
			} else if _, ok := c.GetIfPresent(key); !ok {
				value, _ := origin(ctx, key)
				c.Set(key, value)
			}
			return err
		})
	})
	return int(calls.Load()), err
}
