package tiered_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/adapters/tiered"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

var setups = []testserver.Setup{testserver.OneRedis, testserver.RedisCluster, testserver.OneMemcached, testserver.ThreeMemcached}

const (
	childEnv = "TIERED_TEST_CHILD"
	callers  = 100
)

// orders tell a child process which store to use.
type orders struct {
	ID, Setup int
	Addrs     []string
	Name      string
	Lease     time.Duration
}

// TestChild is the body of a child process, and does nothing in any other. For
// each line "get" on its input it has 100 callers get a key, and a line "finish"
// lets its loader return. It tells of each step on its output.
func TestChild(t *testing.T) {
	var o orders
	if json.Unmarshal([]byte(os.Getenv(childEnv)), &o) != nil {
		return
	}
	finish := make(chan struct{}, 1)
	c := open(t, func(_ context.Context, key string) (string, error) {
		fmt.Println("loading")
		<-finish
		return fmt.Sprint(key, "-by-", o.ID), nil
	}, options{Name: o.Name, Store: setups[o.Setup].Connect(t, o.Addrs...), Lease: o.Lease, StoreTimeout: 20 * time.Second, RecordStats: true})

	fmt.Println("ready")
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		key, isGet := strings.CutPrefix(input.Text(), "get ")
		if !isGet {
			finish <- struct{}{}
			continue
		}
		misses := c.Stats().Misses
		go stampede(c, key)
		testserver.Eventually(t, "all have asked", func() bool { return c.Stats().Misses == misses+callers })
		fmt.Println("waiting")
	}
}

func stampede(c *tiered.Cache[string, string], key string) {
	var mu sync.Mutex
	results := map[string]int{}
	var wg sync.WaitGroup
	for range callers {
		wg.Go(func() {
			value, err := c.Get(context.Background(), key)
			mu.Lock()
			defer mu.Unlock()
			results[fmt.Sprint(value, " ", err)]++
		})
	}
	wg.Wait()
	fmt.Println("got", results)
}

type child struct {
	*testserver.Process
	input io.Writer
}

// A family is some child processes, and what they have said.
type family struct {
	*testing.T
	children []child

	mu   sync.Mutex
	said map[string][]int // guarded by mu: the IDs that have said each line
}

func startFamily(t *testing.T, size int, o orders) *family {
	f := &family{T: t, said: map[string][]int{}}
	for o.ID = range size {
		cmd := exec.Command(os.Args[0], "-test.run", "^TestChild$")
		cmd.Env, cmd.Stderr = append(os.Environ(), childEnv+"="+string(must(json.Marshal(o)))), os.Stderr
		input, output := must(cmd.StdinPipe()), must(cmd.StdoutPipe())
		process := must(testserver.Start(cmd))
		t.Cleanup(process.Kill)
		f.children = append(f.children, child{process, input})
		go func(id int) {
			for lines := bufio.NewScanner(output); lines.Scan(); {
				f.mu.Lock()
				f.said[lines.Text()] = append(f.said[lines.Text()], id)
				f.mu.Unlock()
			}
		}(o.ID)
	}
	f.hear("ready", size)
	return f
}

// hear waits until line has been said n times, and returns who said it last.
func (f *family) hear(line string, n int) (id int) {
	f.Helper()
	var ids []int
	testserver.Eventually(f, fmt.Sprintf("%q has been said %d times", line, n), func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		ids = f.said[line]
		return len(ids) >= n
	})
	if len(ids) > n {
		f.Fatalf("%q was said by %v, want %d times", line, ids, n)
	}
	return ids[n-1]
}

func TestFourProcesses(t *testing.T) {
	slow.Test(t)
	for i, setup := range setups {
		t.Run(setup.Name, func(t *testing.T) {
			t.Parallel()
			const lease = 3 * time.Second
			f := startFamily(t, 4, orders{Setup: i, Addrs: setup.Addrs(t), Name: testserver.Name(), Lease: lease})
			ask := func(key string) {
				for _, c := range f.children {
					fmt.Fprintln(c.input, "get", key)
				}
			}
			finish := func(key string, holder, survivors int) {
				fmt.Fprintln(f.children[holder].input, "finish")
				f.hear(fmt.Sprintf("got map[%s-by-%d <nil>:%d]", key, holder, callers), survivors)
			}

			ask("cold")
			f.hear("waiting", 4)
			finish("cold", f.hear("loading", 1), 4)
			f.hear("loading", 1)

			ask("orphan")
			f.hear("waiting", 8)
			f.children[f.hear("loading", 2)].Kill()
			finish("orphan", f.hear("loading", 3), 3)
			f.hear("loading", 3)
		})
	}
}
