package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

// A server is S3 in memory, on a loopback port.
type server struct {
	*httptest.Server
	store    *s3mem.Backend
	requests atomic.Int64
}

func startServer() *server {
	s := &server{store: s3mem.New()}
	s3 := gofakes3.New(s.store).Server()
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		s3.ServeHTTP(w, r)
	}))
	return s
}

// put adds an empty object at each "bucket/key", without a request.
func (s *server) put(paths ...string) error {
	for _, path := range paths {
		bucket, key, _ := strings.Cut(path, "/")
		if err := s.store.CreateBucket(bucket); err != nil && !gofakes3.IsAlreadyExists(err) {
			return err
		}
		if _, err := s.store.PutObject(bucket, key, map[string]string{}, strings.NewReader(""), 0, nil); err != nil {
			return err
		}
	}
	return nil
}
