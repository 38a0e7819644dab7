package memcached

import (
	"errors"
	"io"
	"net"
	"reflect"

	"github.com/bradfitz/gomemcache/memcache"
)

// selectorOf returns the selector by which client picks a key's server, or nil.
//
// The client has no method for this, and one made by memcache.New hides the selector
// from its user too, so an option could not supply it. The field never changes.
func selectorOf(client *memcache.Client) memcache.ServerSelector {
	field := reflect.ValueOf(client).Elem().FieldByName("selector")
	if !field.IsValid() || field.Type() != reflect.TypeFor[memcache.ServerSelector]() {
		return nil
	}
	return *(*memcache.ServerSelector)(field.Addr().UnsafePointer())
}

// ServerOf implements [store.Router]. It does not block.
func (s *Store) ServerOf(key string) string {
	if s.servers == nil {
		return ""
	}
	count := 0
	_ = s.servers.Each(func(net.Addr) error { count++; return nil })
	if count < 2 {
		return ""
	}
	addr, err := s.servers.PickServer(key)
	if err != nil {
		return ""
	}
	return addr.String()
}

// pastDeadConnections runs call again for as long as it fails on a connection that
// the server has closed. After a restart every idle connection is such a one, and
// the client finds out only by using it.
func (s *Store) pastDeadConnections(call func() error) error {
	err := call()
	for idle := max(s.client.MaxIdleConns, memcache.DefaultMaxIdleConns); idle > 0 && err != nil && closedByServer(err); idle-- {
		err = call()
	}
	return err
}

func closedByServer(err error) bool {
	var op *net.OpError
	return errors.Is(err, io.EOF) || errors.As(err, &op) && op.Op != "dial" && !op.Timeout()
}
