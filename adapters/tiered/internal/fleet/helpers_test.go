package fleet

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/internal/keyspace"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

const lease = 3 * time.Second

var ns = keyspace.NewNamespace("n", "")

// A process is a Fleet whose way to the store can be broken. Its values are strings.
type process struct {
	*Fleet
	t       *testing.T
	spy     *testserver.Spy
	hooks   Local
	dropped kit.Log[string]
}

// inBubble runs test in exact time. start adds a process to one store, which carries messages.
func inBubble(t *testing.T, test func(t *testing.T, start func() *process)) {
	synctest.Test(t, func(t *testing.T) {
		shared := testserver.Memory(t)
		test(t, func() *process {
			p := &process{t: t, spy: testserver.NewSpy(shared)}
			p.hooks = Local{Drop: p.dropped.Add, ExpireHeard: func() {}, OnError: func(error) {}}
			p.Fleet = New(Options{
				Namespace: ns, Clock: clock.New(), Keep: time.Hour, StaleIfError: time.Hour, UnheardTTL: time.Second,
				Lease: lease, StoreTimeout: time.Second, RetryEvery: time.Second, BreakAfter: 3,
				Store: struct {
					store.Store
					store.Broadcaster
				}{p.spy, shared},
			})
			p.Start(&p.hooks)
			t.Cleanup(func() { _ = p.Close() })
			return p
		})
	})
}

func (p *process) miss(ctx context.Context, key string) Miss[string] {
	return Miss[string]{
		Context: ctx, Name: ns.Key(key), Revoke: func() {},
		Decode: func(payload []byte) (string, []keyspace.Tag, error) { return string(payload), nil, nil },
	}
}

// resolve begins a miss, and returns a function that gives its latest reply once all is quiet.
func (p *process) resolve(m Miss[string]) (latest func() Reply[string]) {
	var replies kit.Log[Reply[string]]
	Resolve(p.Fleet, []Miss[string]{m}, func(step []Reply[string]) { replies.Add(step[0]) })
	synctest.Wait()
	return func() Reply[string] {
		synctest.Wait()
		all := replies.Items()
		return all[len(all)-1]
	}
}

func (p *process) ask(key string) func() Reply[string] { return p.resolve(p.miss(p.t.Context(), key)) }

// finish stores value under a reply's lease.
func (p *process) finish(r Reply[string], value string) Outcome {
	now := p.Now()
	return r.Lease.Finish(Result{Record: keyspace.Record{Kind: keyspace.Value, Written: now, Expires: now.Add(time.Minute), Payload: []byte(value)}})()
}

func (p *process) set(key, value string) error {
	return p.Set(p.t.Context(), keyspace.Item{Key: ns.Key(key), Payload: []byte(value), TTL: time.Minute})
}

// stored returns the fresh value that the store has for key, or "".
func (p *process) stored(key string) string {
	synctest.Wait()
	entries, _ := Look(p.t.Context(), p.Fleet, []Miss[string]{p.miss(p.t.Context(), key)})
	if entries[0] == nil {
		return ""
	}
	return entries[0].Value
}

// says checks the gist of a reply.
func says(t *testing.T, r Reply[string], want string) {
	t.Helper()
	var words []string
	for word, applies := range map[string]bool{"unknown": !r.Known, "waiting": r.Waiting, "lease": r.Lease != nil, "behind": r.Behind} {
		if applies {
			words = append(words, word)
		}
	}
	for word, entry := range map[string]*Entry[string]{"found:": r.Found, "old:": r.Old} {
		if entry != nil {
			words = append(words, word+entry.Value)
		}
	}
	slices.Sort(words)
	kit.Equal(t, "the reply", strings.Join(words, " "), want)
}
