package fleet

import (
	"context"
	"sync"

	"github.com/cortado-cache/cortado/internal/guard"
)

// goroutines counts the work that Close waits for. A sync.WaitGroup would not do: Close
// must be able to stop waiting, and calls beside it may still start more.
type goroutines struct {
	mu      sync.Mutex // guards the fields below
	running int
	idle    chan struct{} // made by wait, and closed when running reaches 0
}

// spawn runs fn on a goroutine that Close waits for. Loaders run elsewhere.
func (f *Fleet) spawn(fn func()) {
	f.goroutines.add(1)
	go func() {
		defer f.goroutines.add(-1)
		guard.Run(fn, f.onError)
	}()
}

func (g *goroutines) add(n int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.running += n
	g.signalIfIdleLocked()
}

func (g *goroutines) signalIfIdleLocked() {
	if g.running == 0 && g.idle != nil {
		close(g.idle)
		g.idle = nil
	}
}

// wait blocks until nothing is running, or ctx ends. It has one caller.
func (g *goroutines) wait(ctx context.Context) {
	idle := make(chan struct{})
	g.mu.Lock()
	g.idle = idle
	g.signalIfIdleLocked()
	g.mu.Unlock()
	select {
	case <-idle:
	case <-ctx.Done():
	}
}
