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

	// requestPrefix before a key in a done message says that the sender waits for its
	// lease, and requests a done message when that ends.
	// A verb of its own would make the first release drop every copy.
	requestPrefix = "?"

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

// sendDrop has the other processes drop their copies. If that succeeds, it removes the
// messages for names from the backlog, up to a serial.
func (f *Fleet) sendDrop(ctx context.Context, upTo serial, names []string) error {
	err := f.publish(ctx, verbDrop, names)
	if err == nil {
		f.backlog.removeMessages(upTo, names...)
	}
	return err
}

// announce is sendDrop for something new, which is owed if it fails.
func (f *Fleet) announce(ctx context.Context, names ...string) error {
	err := f.sendDrop(ctx, f.backlog.lastSerial(), names)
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

// sendDone sends a done message in the background. Nothing but time is lost if it fails.
func (f *Fleet) sendDone(ctx context.Context, names []string) {
	if len(names) > 0 && f.broadcaster != nil {
		ctx = context.WithoutCancel(ctx)
		f.spawn(func() { f.Report(ctx, "a message was not sent", f.publish(ctx, verbDone, names)) })
	}
}

// requestDone requests a message when the leases on some entries end. A holder sends
// none otherwise, since a Cluster passes every message to every node.
func (f *Fleet) requestDone(ctx context.Context, names []string) {
	for i, name := range names {
		names[i] = requestPrefix + name
	}
	f.sendDone(ctx, names)
}

// receive acts on a message from any process.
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
	for _, word := range words[2:] {
		name, isRequest := strings.CutPrefix(word, requestPrefix)
		switch {
		case words[0] == verbDrop:
			f.drop(word)
		case isRequest:
			for _, j := range f.jobs.at(name) {
				j.doneRequested.Store(true)
				j.awaited.Store(true)
			}
		default:
			f.jobs.wake(name)
		}
	}
}

var errUnknownMessage = errors.New("unknown message")
