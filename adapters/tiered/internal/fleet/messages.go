package fleet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A message is a verb, its sender and some store keys, with spaces between them.
const (
	verbDrop = "drop" // local copies of these entries, tags or everything must go
	verbDone = "done" // the leases on these entries have ended

	// waitMark before a key in a done message says that the sender waits for its lease.
	// A verb of its own would make the first release drop every copy.
	waitMark = "?"

	maxMessageKeys = 1000
)

// publish sends names with a verb, in as many messages as it takes.
func (f *Fleet) publish(ctx context.Context, verb string, names []string) error {
	if f.broadcaster == nil {
		return nil
	}
	for some := range slices.Chunk(names, maxMessageKeys) {
		if err := f.space.Publish(ctx, f.ns.Channel(), verb+" "+f.id+" "+strings.Join(some, " ")); err != nil {
			return f.suggestNoMessages(err)
		}
	}
	return nil
}

// suggestNoMessages returns err, a failure to publish or subscribe. If no message has ever
// arrived, it adds the remedy for a server that carries none. Proxies refuse in too many
// ways to tell that from an outage.
func (f *Fleet) suggestNoMessages(err error) error {
	if f.everHeard.Load() {
		return err
	}
	return fmt.Errorf("%w (if the server or its proxy has no PUBLISH or SUBSCRIBE, set NoMessages)", err)
}

// tell has the other processes drop their copies, and takes that off the backlog.
func (f *Fleet) tell(ctx context.Context, mark uint64, names []string) error {
	err := f.publish(ctx, verbDrop, names)
	if err == nil {
		f.backlog.told(mark, names...)
	}
	return err
}

// announce is tell for something new, which is owed if it fails.
func (f *Fleet) announce(ctx context.Context, names ...string) error {
	err := f.tell(ctx, f.backlog.mark(), names)
	if err != nil {
		for _, name := range names {
			f.oweMessage(name)
		}
	}
	return err
}

// oweMessage is announce in the background.
func (f *Fleet) oweMessage(name string) {
	if f.broadcaster != nil {
		f.backlog.oweMessage(name)
	}
}

// hint sends a done message in the background. Nothing but time is lost if it fails.
func (f *Fleet) hint(ctx context.Context, names []string) {
	if len(names) > 0 && f.broadcaster != nil {
		ctx = context.WithoutCancel(ctx)
		f.spawn(func() { f.Report(ctx, "a message was not sent", f.publish(ctx, verbDone, names)) })
	}
}

// askHolders asks for a message when the leases on some entries end. A holder sends
// none otherwise, since a Cluster passes every message to every node.
func (f *Fleet) askHolders(ctx context.Context, names []string) {
	for i, name := range names {
		names[i] = waitMark + name
	}
	f.hint(ctx, names)
}

func (f *Fleet) receive(message string) {
	words := strings.Split(message, " ")
	if len(words) < 3 || words[0] != verbDrop && words[0] != verbDone {
		f.drop(f.ns.Head())
		f.Report(f.life, "every local copy was dropped", fmt.Errorf("%w on channel %s", errUnknownMessage, f.ns.Channel()))
		return
	}
	if words[1] == f.id { // it has been acted on
		return
	}
	for _, name := range words[2:] {
		if words[0] == verbDrop {
			f.drop(name)
		} else if name, waits := strings.CutPrefix(name, waitMark); !waits {
			f.jobs.wake(name)
		} else {
			for _, j := range f.jobs.at(name) {
				j.asked.Store(true)
				j.wanted.Store(true)
			}
		}
	}
}

var errUnknownMessage = errors.New("unknown message")
