package fleet

import (
	"context"
	"sync"

	"github.com/cortado-cache/cortado/internal/guard"
)

// crew counts a fleet's goroutines. A sync.WaitGroup would not do: Close must be
// able to stop waiting, and calls beside it may still start more.
type crew struct {
	mu      sync.Mutex // guards the fields below
	running int
	idle    chan struct{} // made by wait, and closed when running reaches 0
}

// spawn runs fn on a goroutine that Close waits for. Loaders run elsewhere.
func (f *Fleet) spawn(fn func()) {
	f.crew.add(1)
	go func() {
		defer f.crew.add(-1)
		guard.Run(fn, f.onError)
	}()
}

func (c *crew) add(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.running += n; c.running == 0 && c.idle != nil {
		close(c.idle)
		c.idle = nil
	}
}

// wait blocks until no goroutine is running, or ctx ends. It has one caller.
func (c *crew) wait(ctx context.Context) {
	idle := make(chan struct{})
	c.mu.Lock()
	c.idle = idle
	c.mu.Unlock()
	c.add(0)
	select {
	case <-idle:
	case <-ctx.Done():
	}
}
