// Command storm sends a crowd at a slow key service through a storm-tracking
// cache, and prints how little of the crowd the service saw.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cortado-cache/cortado/adapters/storm"
)

const latency = 50 * time.Millisecond

// keyService stands for a slow origin, and counts its calls.
type keyService struct {
	lifetime time.Duration // of each key

	mu                   sync.Mutex
	calls, running, peak int
}

func (s *keyService) fetch(_ context.Context, tenant string) (storm.Entry[string], error) {
	s.mu.Lock()
	s.calls++
	s.running++
	s.peak = max(s.peak, s.running)
	key := fmt.Sprintf("%s#%d", tenant, s.calls)
	s.mu.Unlock()

	time.Sleep(latency)

	s.mu.Lock()
	defer s.mu.Unlock()
	s.running--
	return storm.Entry[string]{Value: key, ExpiresAt: time.Now().Add(s.lifetime)}, nil
}

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) error {
	if err := coldStart(ctx, out); err != nil {
		return err
	}
	return hotKey(ctx, out)
}

func coldStart(ctx context.Context, out io.Writer) error {
	keys, err := storm.New(storm.Options[string, string]{FanOut: 20})
	if err != nil {
		return err
	}
	defer keys.Close()

	service := keyService{lifetime: time.Hour}
	var crowd errgroup.Group
	for i := range 1000 {
		crowd.Go(func() error {
			_, err := keys.GetOrLoad(ctx, fmt.Sprint("tenant-", i%100), service.fetch)
			return err
		})
	}
	if err := crowd.Wait(); err != nil {
		return err
	}
	service.mu.Lock()
	defer service.mu.Unlock()
	fmt.Fprintf(out, "cold start: 1000 callers on 100 keys made %d fetches, at most %d at once\n", service.calls, service.peak)
	return nil
}

func hotKey(ctx context.Context, out io.Writer) error {
	const lifetime = time.Second
	keys, err := storm.New(storm.Options[string, string]{GracePeriod: lifetime / 2})
	if err != nil {
		return err
	}
	defer keys.Close()

	service := keyService{lifetime: lifetime}
	reads, waits, versions := 0, 0, make(map[string]bool)
	for end := time.Now().Add(2 * lifetime); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
		began := time.Now()
		entry, err := keys.GetOrLoad(ctx, "tenant-0", service.fetch)
		if err != nil {
			return err
		}
		if time.Since(began) >= latency {
			waits++
		}
		reads++
		versions[entry.Value] = true
	}
	fmt.Fprintf(out, "hot key: %d reads saw %d versions, and %d waited for a fetch\n", reads, len(versions), waits)
	return nil
}
