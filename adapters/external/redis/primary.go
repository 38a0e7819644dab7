package redis

import (
	"cmp"
	"context"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// A primaryCheck keeps calls off a server that has become a replica.
//
// When the primary behind one address changes, open connections stay with the old one.
// It goes on answering reads and taking messages, which nobody on the new one hears.
// The client closes such a connection only when the first command that it sends there
// is refused as READONLY. So every call is a pipeline that begins with a probe: a write
// that changes nothing. Whichever pool the connection is from, it is found out.
//
// A check now and then would be cheaper, but it would vouch for one connection of many.
//
// It is safe for concurrent use. A nil primaryCheck checks nothing.
type primaryCheck struct {
	passed    atomic.Bool   // some probe has reached a primary
	refusals  atomic.Uint64 // counts the probes that a replica has refused
	counted   atomic.Bool   // the server has counted a subscriber; see subscription.elsewhere
	warnOfACL sync.Once

	replicaSeen atomic.Pointer[time.Time] // see allowReplicaReads
}

// canStayOnReplica reports whether a failover can leave client's connections on a replica.
// A Cluster node redirects them, and Sentinel closes them.
func canStayOnReplica(client goredis.UniversalClient) bool {
	switch client := client.(type) {
	case *goredis.ClusterClient, *goredis.Ring:
		return false
	case *goredis.Client:
		return isBlank(client) || client.Options().Addr != "FailoverClient"
	}
	return true
}

// pipeline sends the commands that queue adds, and returns the first of their errors.
// If they reach a replica, it sends them again, and so calls queue again. key is one
// of their keys, or their channel.
func (p *primaryCheck) pipeline(ctx context.Context, client goredis.UniversalClient, key string, queue func(goredis.Pipeliner)) error {
	if p == nil {
		_, err := client.Pipelined(ctx, func(pipe goredis.Pipeliner) error {
			queue(pipe)
			return nil
		})
		return err
	}
	err := p.try(ctx, client, key, queue)
	if !isReadOnly(err) {
		return err
	}
	// Each try closes a connection, and the client's own retries may be fewer than it has.
	for left := connections(client) + 1; left > 0 && isReadOnly(err) && ctx.Err() == nil; left-- {
		err = p.try(ctx, client, key, queue)
	}
	return err
}

// try sends a probe and the commands that queue adds.
func (p *primaryCheck) try(ctx context.Context, client goredis.UniversalClient, key string, queue func(goredis.Pipeliner)) error {
	// No key has a space, so there is nothing to delete, and the ACL's pattern for key
	// covers it. Unlike other writes, DEL is not refused by a server that is full.
	probe := &probe{IntCmd: goredis.NewIntCmd(ctx, "del", key+" probe"), check: p}
	pipe := client.Pipeline()
	_ = pipe.Process(ctx, probe) // this only queues it
	queue(pipe)
	cmds, pipeErr := pipe.Exec(ctx)

	probeErr := probe.Err()
	switch {
	case isReadOnly(probeErr):
		return probeErr
	case probeErr == nil:
		if pipeErr == nil && !p.passed.Load() {
			p.passed.Store(true)
		}
		return pipeErr // the commands may lack it, if the connection could not be set up
	}
	// The probe failed for a reason of its own, or for one that the others will show too.
	var err error
	for _, cmd := range cmds[1:] {
		err = cmp.Or(err, cmd.Err())
	}
	if err == nil && isRefusal(probeErr) {
		p.warnOfACL.Do(func() {
			slog.Warn("cortado: without +del in the Redis ACL, a failover can go unnoticed; grant it, or set NoReplicaCheck", "error", probeErr)
		})
	}
	return err
}

// A probe is the command that a replica refuses. It counts each refusal as the client
// records it, because the client may then try again by itself and report no error.
type probe struct {
	*goredis.IntCmd
	check *primaryCheck
}

func (p *probe) SetErr(err error) {
	if isReadOnly(err) {
		p.check.refusals.Add(1)
	}
	p.IntCmd.SetErr(err)
}

// replicasMet returns a count that grows whenever a connection is found on a replica.
func (p *primaryCheck) replicasMet() uint64 {
	if p == nil {
		return 0
	}
	return p.refusals.Load()
}

// connections returns how many connections client has open for commands.
func connections(client goredis.UniversalClient) int {
	stats := client.PoolStats()
	n := int(stats.TotalConns)
	// By name, since not every version of the client has a pool for pipelines.
	if pipelines := reflect.ValueOf(stats).Elem().FieldByName("PipelineStats"); pipelines.Kind() == reflect.Pointer && !pipelines.IsNil() {
		n += int(pipelines.Elem().FieldByName("TotalConns").Uint())
	}
	return n
}

// replicaReadsFor is how long reads go unchecked after allowReplicaReads.
const replicaReadsFor = time.Minute

// allowReplicaReads is called when a read can find only a replica. If the address has
// never led to a primary, it may be a replica's on purpose, for a cache that only reads.
// Then it lets reads go unchecked for a while, and reports true.
func (p *primaryCheck) allowReplicaReads() bool {
	if p == nil || p.passed.Load() {
		return false
	}
	now := time.Now()
	if p.replicaSeen.Swap(&now) == nil {
		slog.Warn("cortado: this Redis client reads from a replica, so invalidated values can come back; if that is meant, set NoReplicaCheck")
	}
	return true
}

// forRead returns the check that a read must pass: p, or nil.
func (p *primaryCheck) forRead() *primaryCheck {
	if p == nil || p.passed.Load() {
		return p
	}
	if seen := p.replicaSeen.Load(); seen != nil && time.Since(*seen) < replicaReadsFor {
		return nil
	}
	return p
}
