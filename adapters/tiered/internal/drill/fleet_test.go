//go:build unix

package drill

import (
	"bufio"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cortado-cache/cortado/adapters/internal/testserver"
)

var (
	chaosFor     = flag.Duration("chaos", 0, "run TestChaos for this long")
	seed         = flag.Uint64("seed", 1, "for TestChaos's reads, writes and victims")
	newestClient = flag.String("go-redis", "latest", "the version that TestChaos takes for the newest")
	oldMember    = flag.String("old", "", "run TestRollout with this build of ./member")
)

func TestMain(m *testing.M) { testserver.Main(m) }

type object = map[string]any

func must[T any](value T, err error) T { return testserver.Must(value, err) }

// An origin gives each key's version as its value. Keys that begin with "absent" have none.
type origin struct {
	url string

	mu       sync.Mutex // guards the fields below
	versions map[string]int
	loads    map[string]int
}

func newOrigin(t *testing.T, takes time.Duration) *origin {
	o := &origin{versions: map[string]int{}, loads: map[string]int{}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		key := r.FormValue("key")
		o.mu.Lock()
		o.loads[key]++
		version := o.versions[key]
		o.mu.Unlock()
		if time.Sleep(takes); strings.HasPrefix(key, "absent") {
			w.WriteHeader(http.StatusNotFound)
		}
		fmt.Fprint(w, version)
	}))
	t.Cleanup(server.Close)
	o.url = server.URL
	return o
}

// change gives key its next version, and returns that.
func (o *origin) change(key string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.versions[key]++
	return o.versions[key]
}

func (o *origin) loadsOf(keys ...string) (n int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, key := range keys {
		n += o.loads[key]
	}
	return n
}

// A member is a running ./member.
type member struct {
	*testserver.Process
	addr, logPath string
	client        *http.Client
}

func startMember(t *testing.T, program string, config object) *member {
	m := &member{logPath: filepath.Join(t.TempDir(), "log"), client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}}
	log := must(os.Create(m.logPath))
	defer log.Close()
	cmd := exec.Command(program, string(must(json.Marshal(config))))
	cmd.Stderr = log
	must(cmd.StdinPipe())
	output := must(cmd.StdoutPipe())
	m.Process = must(testserver.Start(cmd))
	t.Cleanup(func() {
		m.client.CloseIdleConnections()
		m.Kill()
	})
	addr, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		t.Fatalf("the member did not start: %v\n%s", err, m.log())
	}
	m.addr = strings.TrimSpace(addr)
	return m
}

func (m *member) log() string { return string(must(os.ReadFile(m.logPath))) }

func (m *member) call(op, key, value string) (string, error) {
	reply, err := m.client.Get("http://" + m.addr + "/?" + url.Values{"op": {op}, "key": {key}, "value": {value}}.Encode())
	if err != nil {
		return "", err
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if reply.StatusCode != http.StatusOK {
		return "", errors.New(strings.TrimSpace(string(body)))
	}
	return string(body), err
}
