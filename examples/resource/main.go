// Command resource browses S3 through a resource cache, and carries on when S3
// goes away. It uses the AWS SDK against a server of its own on loopback, so it
// needs no account, and reads no AWS configuration.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"strings"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/resource"
)

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) error {
	server := startServer()
	defer server.Close()
	if err := server.put("logs/monday.log", "logs/tuesday.log", "photos/cat.jpg"); err != nil {
		return err
	}

	clk := clock.NewMock() // so that listings can expire without a wait
	cache, err := resource.New(resource.Options{
		Clock:   clk,
		OnError: func(error) {}, // show reports the failures itself
	})
	if err != nil {
		return err
	}
	defer cache.Close()
	cache.SetActiveScope(resource.Scope{Region: "eu-west-1", Credential: "dev"})

	s3 := newCatalog(server.URL)
	photoBuckets := resource.Filter(s3.buckets, func(name string) bool { return strings.HasPrefix(name, "photo") })
	b := browser{cache, server, out}

	show(ctx, b, "buckets", s3.buckets)
	show(ctx, b, "buckets again", s3.buckets)
	show(ctx, b, "a view of them", photoBuckets)
	show(ctx, b, "objects in each", s3.counts)

	fmt.Fprintln(out, "\nA bucket is added.")
	if err := server.put("videos/talk.mp4"); err != nil {
		return err
	}
	show(ctx, b, "buckets", s3.buckets)
	show(ctx, b, "buckets, forced", s3.buckets, resource.Force())
	show(ctx, b, "objects in each", s3.counts)

	fmt.Fprintln(out, "\nThe server stops, and every listing expires.")
	server.Close()
	clk.Add(2 * bucketsTTL)
	show(ctx, b, "buckets", s3.buckets)
	show(ctx, b, "objects in each", s3.counts)
	show(ctx, b, "buckets, no stale", s3.buckets, resource.NoStale())

	fmt.Fprintln(out, "\nThe credential changes.")
	cache.CredentialChanged("dev")
	show(ctx, b, "buckets", s3.buckets)
	return nil
}

type browser struct {
	cache  *resource.Cache
	server *server
	out    io.Writer
}

// show prints r, where the answer came from, and how many requests S3 saw for it.
func show[T any](ctx context.Context, b browser, label string, r resource.Resource[T], opts ...resource.CallOption) {
	before := b.server.requests.Load()
	answer, err := resource.Lookup(ctx, b.cache, r, opts...)
	if err != nil {
		cause, _, _ := strings.Cut(err.Error(), ",")
		fmt.Fprintf(b.out, "%-18s failed  %s\n", label, cause)
		return
	}
	fmt.Fprintf(b.out, "%-18s %-7v requests: %d  %v\n", label, answer.Source, b.server.requests.Load()-before, answer.Value)
}
