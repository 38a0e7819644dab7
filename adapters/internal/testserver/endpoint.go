package testserver

import (
	"context"
	"io"
	"net"
	"sync/atomic"
	"testing"
)

// An Endpoint is a Redis primary and its replica behind one address, as a cloud or a
// Kubernetes Service gives. A failover changes where new connections go, and leaves the
// open ones where they are. Its methods are not for concurrent use.
type Endpoint struct {
	Addr             string
	Primary, Replica *Server

	target  atomic.Pointer[Server] // of new connections
	nowhere string                 // an address of ours that never answers
}

// OneAddress starts an Endpoint that is stopped when the test ends.
func OneAddress(t testing.TB) *Endpoint {
	t.Helper()
	e := &Endpoint{Primary: Redis(t), Replica: Redis(t), nowhere: listen(t).Addr().String()}
	e.target.Store(e.Primary)
	e.Rejoin(t)
	listener := listen(t)
	e.Addr = listener.Addr().String()
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(t.Context(), conn, e.target.Load().Addr)
		}
	}()
	return e
}

func listen(t testing.TB) net.Listener {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// relay joins client to the server at addr, until either hangs up or ctx ends.
func relay(ctx context.Context, client net.Conn, addr string) {
	defer client.Close()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, client)
	}()
	_, _ = io.Copy(client, server)
}

// Lag makes the replica fall behind: it gets nothing more until Rejoin.
func (e *Endpoint) Lag(t testing.TB) {
	t.Helper()
	e.Replica.follow(t, e.nowhere)
}

// Promote makes the replica the primary, and moves the address to it. The old primary
// goes on taking writes from its open connections, until Lag or Rejoin demotes it.
func (e *Endpoint) Promote(t testing.TB) {
	t.Helper()
	e.Primary, e.Replica = e.Replica, e.Primary
	e.Primary.Do(t, "replicaof", "no", "one")
	e.target.Store(e.Primary)
}

// Failover demotes the primary to a replica that lags, and promotes the other server.
func (e *Endpoint) Failover(t testing.TB) {
	t.Helper()
	e.Primary.follow(t, e.nowhere)
	e.Promote(t)
}

// Rejoin has the replica follow the primary, and waits until it is in step.
func (e *Endpoint) Rejoin(t testing.TB) {
	t.Helper()
	e.Replica.follow(t, e.Primary.Addr)
	e.AwaitReplica(t)
}

// AwaitReplica waits until the replica has every write that the primary has taken.
func (e *Endpoint) AwaitReplica(t testing.TB) {
	t.Helper()
	key := Name()
	e.Primary.Do(t, "set", key, "", "ex", 60)
	Eventually(t, "the replica is in step", func() bool { return e.Replica.has(key) })
}
