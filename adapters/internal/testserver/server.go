// Package testserver starts redis-server, memcached and twemproxy on loopback, for tests.
//
// A test that needs a server that is not installed is skipped, or fails if
// CORTADO_REQUIRE_SERVERS is set.
package testserver

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"
)

// patience is how long a server may take to start on a busy machine.
const patience = 30 * time.Second

// Server is one server process. Its methods are not for concurrent use.
type Server struct {
	Addr string

	args    []string
	dir     string
	busPort string // of a Cluster node
	process *Process
}

// Redis starts a Redis server that is stopped when the test ends.
func Redis(t testing.TB) *Server { return own(t, "redis-server", redisArgs) }

// Memcached starts a memcached server that is stopped when the test ends.
func Memcached(t testing.TB, flags ...string) *Server {
	return own(t, "memcached", func(port string) []string { return append(memcachedArgs(port), flags...) })
}

func redisArgs(port string) []string {
	return []string{"--bind", "127.0.0.1", "--port", port, "--save", "", "--appendonly", "no", "--repl-diskless-sync-delay", "0"}
}

func memcachedArgs(port string) []string {
	args := []string{"-l", "127.0.0.1", "-p", port, "-U", "0", "-t", "1", "-P", "pid"}
	if os.Geteuid() == 0 {
		args = append(args, "-u", "root")
	}
	return args
}

func own(t testing.TB, program string, args func(port string) []string) *Server {
	t.Helper()
	need(t, program)
	s, err := start(program, args)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.stop)
	return s
}

func need(t testing.TB, program string) {
	t.Helper()
	if installed(program) {
		return
	}
	if os.Getenv("CORTADO_REQUIRE_SERVERS") != "" {
		t.Fatalf("%s is not installed, and CORTADO_REQUIRE_SERVERS is set", program)
	}
	t.Skipf("%s is not installed; `make test` installs it", program)
}

// start tries several ports, since another process can take one that was free.
func start(program string, args func(port string) []string) (s *Server, err error) {
	for range 5 {
		port := freePort()
		s = &Server{Addr: "127.0.0.1:" + port, args: append([]string{program}, args(port)...)}
		s.dir, err = os.MkdirTemp("", "cortado-server-")
		if err != nil {
			return nil, err
		}
		err = s.run()
		if err == nil {
			return s, nil
		}
		s.stop()
	}
	return nil, err
}

// freePort picks from below the range that the kernel hands out, so that the
// port is still free when its server restarts.
func freePort() (port string) {
	for range 100 {
		port = strconv.Itoa(20000 + rand.IntN(12000))
		if l, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil && l.Close() == nil {
			break
		}
	}
	return port
}

// listening matches what Redis, Sentinel and twemproxy log once they have started.
var listening = regexp.MustCompile(`Ready to accept connections|Sentinel ID|started on pid`)

// run starts the process and waits for its own word that it is listening.
// Dialling the port could reach some other process.
func (s *Server) run() error {
	logPath, pidPath := filepath.Join(s.dir, "log"), filepath.Join(s.dir, "pid")
	_ = os.Remove(pidPath)
	log, err := os.Create(logPath)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(s.args[0], s.args[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = s.dir, log, log
	s.process, err = Start(cmd)
	if err != nil {
		return err
	}
	var output []byte
	err = await(func() (bool, error) {
		exited := s.process.exited()
		output, _ = os.ReadFile(logPath)
		if exited {
			return false, errors.New("it exited")
		}
		_, noPid := os.Stat(pidPath)
		return noPid == nil || listening.Match(output), nil
	})
	if err != nil {
		return fmt.Errorf("testserver: start %s: %w\n%s", s.args[0], err, output)
	}
	return nil
}

// await polls done until it succeeds, fails or has taken too long.
func await(done func() (bool, error)) error {
	for begun := time.Now(); time.Since(begun) < patience; time.Sleep(5 * time.Millisecond) {
		if ok, err := done(); ok || err != nil {
			return err
		}
	}
	return errors.New("timed out")
}

// Kill ends the server at once, with all its data.
func (s *Server) Kill() { s.process.Kill() }

// Restart starts an empty server on the same port, after killing this one.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	s.Kill()
	if err := s.run(); err != nil {
		t.Fatal(err)
	}
}

// Addrs returns the addresses of servers.
func Addrs(servers ...*Server) (addrs []string) {
	for _, s := range servers {
		addrs = append(addrs, s.Addr)
	}
	return addrs
}

func (s *Server) stop() {
	if s.process != nil {
		s.Kill()
	}
	_ = os.RemoveAll(s.dir)
}
