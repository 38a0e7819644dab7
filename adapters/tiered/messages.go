package tiered

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/cortado-cache/cortado/internal/guard"
)

// A message is a verb, its sender and some store keys, with spaces between them.
const (
	verbDrop = "drop" // local copies of these entries, tags or everything must go
	verbDone = "done" // the leases on these entries have ended
)

// resubscribePause is the wait between a subscription's breaking and the next try.
const resubscribePause = 200 * time.Millisecond

// announce sends a message to the other processes. A job here may be waiting for
// a lease that an older job here held, so it wakes those too.
func (c *Cache[K, V]) announce(ctx context.Context, verb string, names []string) error {
	c.jobs.wake(names)
	return c.space.Publish(ctx, c.ns, verb+" "+c.id+" "+strings.Join(names, " "))
}

func (c *Cache[K, V]) receive(message string) {
	words := strings.Split(message, " ")
	switch {
	case len(words) < 3 || words[0] != verbDrop && words[0] != verbDone:
		c.report(fmt.Errorf("tiered: dropping every local copy after an unknown message on channel %s", c.ns.Channel()))
		c.drop(c.ns.Head())
	case words[1] == c.id: // it has been acted on
	case words[0] == verbDone:
		c.jobs.wake(words[2:])
	default:
		for _, name := range words[2:] {
			c.drop(name)
		}
	}
}

// subscribe keeps up a subscription until the cache closes. It blocks until the
// first try has succeeded or failed, for at most StoreTimeout.
func (c *Cache[K, V]) subscribe() {
	if c.broadcaster == nil {
		return
	}
	tried := make(chan struct{})
	c.spawn(func() { c.listen(sync.OnceFunc(func() { close(tried) })) })
	timer := time.NewTimer(c.opts.StoreTimeout)
	defer timer.Stop()
	select {
	case <-tried:
	case <-timer.C:
	}
}

func (c *Cache[K, V]) listen(tried func()) {
	// Holds a token while a failure would be news, so that an outage is reported once.
	healthy := make(chan struct{}, 1)
	nudge(healthy)
	ready := func() {
		nudge(healthy)
		c.record(nil)
		c.drop(c.ns.Head()) // any invalidation may have been missed
		tried()
	}
	for {
		var err error
		guard.Run(
			func() { err = c.broadcaster.Subscribe(c.life, c.ns.Channel(), ready, c.receive) },
			func(broke error) { err = broke },
		)
		tried()
		if c.life.Err() != nil {
			return
		}
		select {
		case <-healthy:
			c.report(fmt.Errorf("tiered: other processes' invalidations go unheard until the store is back: %w", err))
		default:
		}
		select {
		case <-time.After(resubscribePause):
		case <-c.life.Done():
			return
		}
	}
}
