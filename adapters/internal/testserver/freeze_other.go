//go:build !unix

package testserver

import "testing"

// Freeze skips the test, since this system cannot stop a process.
func (s *Server) Freeze(t testing.TB) (thaw func()) {
	t.Skip("freezing a server needs SIGSTOP")
	return nil
}
