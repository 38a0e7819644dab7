package main

import (
	"context"
	"errors"
	"log"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/benbjohnson/clock"
	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado/adapters/resource"
	"github.com/cortado-cache/cortado/memoize"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestExpiredListingsAnswerWithTheServerStopped(t *testing.T) {
	server := startServer()
	defer server.Close()
	if err := server.put("logs/a", "logs/b", "photos/c"); err != nil {
		t.Fatal(err)
	}
	clk := clock.NewMock()
	cache, err := resource.New(resource.Options{Clock: clk, OnError: func(error) {}})
	if err != nil {
		t.Fatal(err)
	}
	defer cache.Close()
	cache.SetActiveScope(resource.Scope{Region: "eu-west-1", Credential: "dev"})
	s3 := newCatalog(server.URL)

	check := func(r resource.Resource[[]string], source memoize.Source, want ...string) {
		t.Helper()
		answer, err := resource.Lookup(t.Context(), cache, r)
		if err != nil || answer.Source != source || !slices.Equal(answer.Value, want) {
			t.Fatalf("got %+v, error %v; want %v %v", answer, err, source, want)
		}
	}
	check(s3.buckets, memoize.Loaded, "logs", "photos")
	check(s3.objects("logs"), memoize.Loaded, "a", "b")

	server.Close()
	for range 3 {
		clk.Add(24 * time.Hour)
		check(s3.buckets, memoize.Stale, "logs", "photos")
		check(s3.objects("logs"), memoize.Stale, "a", "b")
	}

	var refused *net.OpError
	if _, err := resource.Get(t.Context(), cache, s3.buckets, resource.NoStale()); !errors.As(err, &refused) {
		t.Errorf("with NoStale, error = %v; want the network's", err)
	}
	if _, err := resource.Get(t.Context(), cache, s3.objects("photos")); !errors.As(err, &refused) {
		t.Errorf("for a listing never seen, error = %v; want the network's", err)
	}
}

func Example() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
	// Output:
	// buckets            loaded  requests: 1  [logs photos]
	// buckets again      hit     requests: 0  [logs photos]
	// a view of them     hit     requests: 0  [photos]
	// objects in each    loaded  requests: 2  map[logs:2 photos:1]
	//
	// A bucket is added.
	// buckets            hit     requests: 0  [logs photos]
	// buckets, forced    loaded  requests: 1  [logs photos videos]
	// objects in each    loaded  requests: 1  map[logs:2 photos:1 videos:1]
	//
	// The server stops, and every listing expires.
	// buckets            stale   requests: 0  [logs photos videos]
	// objects in each    stale   requests: 0  map[logs:2 photos:1 videos:1]
	// buckets, no stale  failed  operation error S3: ListBuckets
	//
	// The credential changes.
	// buckets            failed  operation error S3: ListBuckets
}
