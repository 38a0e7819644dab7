package evidence

import (
	"flag"
	"log"
	"testing"
	"time"

	"go.uber.org/goleak"

	hashseed "github.com/cortado-cache/cortado/internal/testkit/seed"
)

var (
	operations = flag.Int("ops", 20_000, "calls to check for linearizability, on each backend; the number of trials follows it")
	seed       = flag.Uint64("seed", 1, "seed of the hashes, the histories and the soak")
	soakFor    = flag.Duration("soak", 2*time.Second, "length of the soak")
)

func TestMain(m *testing.M) {
	// Defaults, which the command line overrides.
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.steps": "60", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			log.Fatal(err)
		}
	}
	flag.Parse()
	hashseed.Hashes(*seed)
	goleak.VerifyTestMain(m)
}
