package redis

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/cortado-cache/cortado/adapters/external/store"
)

// failed notes that the operation op has failed, and returns its error with what the
// user can do about it.
func (s *Store) failed(op string, err error) error {
	s.pings.stir()
	switch {
	case errors.Is(err, goredis.ErrPoolTimeout): // the one timeout that the client does not mark as such
		return fmt.Errorf("redis: %s: %w: %w", op, err, context.DeadlineExceeded)
	case isRefusal(err):
		return fmt.Errorf("redis: %s: the user's ACL needs %s: %w", op, s.missingRule(op, err), err)
	case isReadOnly(err):
		return fmt.Errorf("redis: %s: the client is on a replica, after a failover or because of ReplicaOnly: %w", op, err)
	case s.cluster != nil && !errors.Is(err, store.ErrFull):
		// A replica may have taken over. Left alone, the client can take a minute to look.
		s.cluster.ReloadState(context.Background())
	}
	return fmt.Errorf("redis: %s: %w", op, err)
}

// These read the server's text, since an error from inside a script has no type.

func isReadOnly(err error) bool { return says(err, "READONLY") }
func isFull(err error) bool     { return says(err, "OOM command not allowed") }

func isRefusal(err error) bool {
	return says(err, "NOPERM") || says(err, "can't run this command") || says(err, "ACL failure in script")
}

func says(err error, text string) bool { return err != nil && strings.Contains(err.Error(), text) }

var refusedCommand = regexp.MustCompile(`permissions to run the '([^']+)' command`)

// missingRule returns the ACL rule whose lack made the server refuse op. The command need
// not be one of op's own: the client sends others when it opens a connection.
func (s *Store) missingRule(op string, refusal error) string {
	if match := refusedCommand.FindStringSubmatch(refusal.Error()); match != nil {
		return "+" + match[1]
	}
	switch {
	case says(refusal, "can't run this command"): // Redis 7.0 does not say which, in a script
		return "+mget +set +del"
	case op == "publish", op == "subscribe":
		return "the channel pattern &" + s.prefix + "cortado:*"
	}
	return "the key pattern ~" + s.prefix + "cortado:*"
}
