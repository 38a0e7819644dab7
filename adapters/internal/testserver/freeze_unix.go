//go:build unix

package testserver

import (
	"net"
	"syscall"
	"testing"
	"time"
)

// Freeze stops the server with its connections open, until thaw is called.
func (s *Server) Freeze(t testing.TB) (thaw func()) {
	t.Helper()
	thaw = s.process.Pause()
	// The signal takes a moment to stop every thread.
	if err := await(func() (bool, error) { return !s.answers(), nil }); err != nil {
		t.Fatalf("freeze %s: %v", s.Addr, err)
	}
	return thaw
}

// Pause stops the process, if it is still running, until resume is called.
func (p *Process) Pause() (resume func()) {
	_ = p.cmd.Process.Signal(syscall.SIGSTOP)
	return func() { _ = p.cmd.Process.Signal(syscall.SIGCONT) }
}

// answers reports whether the server replies, with anything, within 100 ms.
func (s *Server) answers() bool {
	conn, err := net.DialTimeout("tcp", s.Addr, time.Second)
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(100 * time.Millisecond))
	_, _ = conn.Write([]byte("version\r\n"))
	_, err = conn.Read(make([]byte, 1))
	return err == nil
}
