package testserver

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Twemproxy starts a twemproxy in front of some Redis servers. It is stopped when the test
// ends. Few systems but Debian's family have a package of it, so elsewhere it is optional.
func Twemproxy(t testing.TB, servers ...*Server) *Server {
	t.Helper()
	program := "nutcracker"
	if installed("/usr/sbin/nutcracker") { // which is not on every user's PATH
		program = "/usr/sbin/nutcracker"
	}
	if !installed(program) && !installed("apt-get") {
		t.Skip("nutcracker is not installed")
	}
	proxy := own(t, program, func(port string) []string {
		config := fmt.Sprintf("pool:\n  listen: 127.0.0.1:%s\n  redis: true\n  servers:\n", port)
		for _, server := range servers {
			config += fmt.Sprintf("    - %s:1\n", server.Addr)
		}
		path := filepath.Join(t.TempDir(), "nutcracker.yml")
		Must(0, os.WriteFile(path, []byte(config), 0o600))
		return []string{"--conf-file", path, "--output", "log", "--stats-addr", "127.0.0.1", "--stats-port", freePort()}
	})
	Eventually(t, "twemproxy listens", func() bool { // it logs only that it has started
		conn, err := net.Dial("tcp", proxy.Addr)
		return err == nil && conn.Close() == nil
	})
	return proxy
}

func installed(program string) bool {
	_, err := exec.LookPath(program)
	return err == nil
}
