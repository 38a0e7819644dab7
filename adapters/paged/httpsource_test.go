package paged_test

import (
	"compress/gzip"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cortado-cache/cortado/adapters/paged"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func replying(t *testing.T, body string) string {
	return serve(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) })
}

func httpSource[T any](t *testing.T, address string, opts paged.HTTPSourceOptions) paged.Source[T] {
	t.Helper()
	s, err := paged.NewHTTPSource[T](address, opts)
	is(t, err, nil)
	return s
}

func TestHTTPSourceSendsTheQueryThePageAndTheHeaders(t *testing.T) {
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `[{"totalMatches":4,"pageNumber":1,"pageSize":2,"platform":"aws","query":{"q":"x"},"snapshot":"s 1","results":[%q,%q]}]`,
			r.URL.RequestURI(), r.Header.Get("X-Spinnaker-User"))
	})
	fetch := gatherer(t, paged.GatherOptions[string]{PageSize: 2}, httpSource[string](t, address+"/search?platform=aws", paged.HTTPSourceOptions{}))
	ctx := paged.WithHeader(t.Context(), http.Header{"X-Spinnaker-User": {"ann"}})
	items, err := fetch(ctx, "ann", "q=a%26b#c&platform=gce&page=9&pageSize=9&snapshot=9")
	is(t, err, nil)
	same(t, items,
		"/search?page=1&pageSize=2&platform=aws&q=a%26b%23c", "ann",
		"/search?page=2&pageSize=2&platform=aws&q=a%26b%23c&snapshot=s+1", "ann")
	_, err = fetch(ctx, "ann", "q=%zz")
	mentions(t, err, "not URL-encoded")
}

func TestHTTPSourceJudgesReplies(t *testing.T) {
	for body, total := range map[string]int{`[]`: 0, `[{"totalMatches":0,"results":null}]`: 0, `[{"results":[1]}]`: -1} {
		page, err := httpSource[int](t, replying(t, body), paged.HTTPSourceOptions{}).Page(t.Context(), ask(1, 1))
		is(t, err, nil)
		equal(t, "the total of "+body, page.Total, total)
	}
	for _, body := range []string{``, `null`, `<html>`, `{"results":[1]}`, `[{}]`, `[null]`, `[{"results":["a"]}]`, `[{"results":[1]},{"results":[2]}]`, `[{"results":[1]}]x`, `[{"results":[1`} {
		_, err := gather(t, gathering{}, httpSource[int](t, replying(t, body), paged.HTTPSourceOptions{}))
		mentions(t, err, "the reply is not")
	}
	_, err := gather(t, gathering{}, httpSource[int](t, serve(t, http.NotFound), paged.HTTPSourceOptions{}))
	mentions(t, err, "status 404")
}

func TestOversizedReplyIsAClearError(t *testing.T) {
	const body = `[{"totalMatches":1,"results":[7]}]`
	opts := paged.HTTPSourceOptions{MaxReplyBytes: int64(len(body))}
	items, err := gather(t, gathering{}, httpSource[int](t, replying(t, body), opts))
	is(t, err, nil)
	same(t, items, 7)

	endless := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		for err := error(nil); err == nil; {
			_, err = fmt.Fprint(w, strings.Repeat(" ", 4096))
		}
	})
	compressed := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		z := gzip.NewWriter(w)
		defer z.Close()
		fmt.Fprint(z, body, strings.Repeat(" ", 10_000))
	})
	for address, limit := range map[string]int64{replying(t, body+" "): opts.MaxReplyBytes, endless: 1000, compressed: 1000} {
		_, err := gather(t, gathering{}, httpSource[int](t, address, paged.HTTPSourceOptions{MaxReplyBytes: limit}))
		is(t, err, paged.ErrTooLarge)
		mentions(t, err, "MaxReplyBytes")
	}
}

func TestHeadersDoNotFollowARedirectToAnotherHost(t *testing.T) {
	var reached atomic.Bool
	elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { reached.Store(true) })
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if next, ok := map[string]string{"/away": elsewhere, "/twice": "/away", "/near": "/search", "/loop": "/loop"}[r.URL.Path]; ok {
			http.Redirect(w, r, next, http.StatusFound)
			return
		}
		fmt.Fprintf(w, `[{"totalMatches":1,"results":[%s]}]`, r.Header.Get("X-Token"))
	})
	ctx := paged.WithHeader(t.Context(), http.Header{"X-Token": {"7"}})
	lenient := &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return nil }}
	for _, opts := range []paged.HTTPSourceOptions{{}, {Client: lenient}} {
		for _, path := range []string{"/away", "/twice"} {
			_, err := httpSource[int](t, address+path, opts).Page(ctx, ask(1, 1))
			mentions(t, err, "refused a redirect")
		}
		page, err := httpSource[int](t, address+"/near", opts).Page(ctx, ask(1, 1))
		is(t, err, nil)
		same(t, page.Items, 7)
	}
	equal(t, "the other server being reached", reached.Load(), false)
	_, err := httpSource[int](t, address+"/loop", paged.HTTPSourceOptions{}).Page(ctx, ask(1, 1))
	mentions(t, err, "10 redirects")
}

func TestBadHTTPSourcesAreNamed(t *testing.T) {
	for _, address := range []string{"", "/search", "ftp://ann:hunter2@source.invalid", "http://ann:hunter2@source.invalid:x", "http://source.invalid?a=%zz"} {
		_, err := paged.NewHTTPSource[int](address, paged.HTTPSourceOptions{})
		mentions(t, err, "paged: address must")
		kit.Lacks(t, "the error", err.Error(), "hunter2")
	}
	_, err := paged.NewHTTPSource[int]("http://source.invalid", paged.HTTPSourceOptions{MaxReplyBytes: -1})
	mentions(t, err, "MaxReplyBytes must")
}

type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestErrorsLeaveOutKeysAndQueries(t *testing.T) {
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/loop":
			http.Redirect(w, r, r.URL.RequestURI(), http.StatusFound)
		case "/malformed":
			w.Header().Set("Location", "/%zz?"+r.URL.RawQuery)
			w.WriteHeader(http.StatusFound)
		default:
			panic(http.ErrAbortHandler) // drops the connection
		}
	})
	server = strings.Replace(server, "//", "//secret-user:secret-password@", 1)
	wordy := &http.Client{Transport: transport(func(r *http.Request) (*http.Response, error) {
		return nil, fmt.Errorf("GET %s gave up: %w", r.URL, errOrigin)
	})}
	for path, client := range map[string]*http.Client{"/drop": nil, "/loop": nil, "/malformed": nil, "/wordy": wordy} {
		s := httpSource[int](t, server+path+"?api_key=secret-key", paged.HTTPSourceOptions{Client: client})
		_, err := gatherer(t, gathering{}, s)(t.Context(), "ann", "q=secret-query")
		mentions(t, err, path)
		kit.As(t, err, new(*url.Error))
		equal(t, "the cause being found", errors.Is(err, errOrigin), client != nil)
		for ; err != nil; err = errors.Unwrap(err) {
			kit.Lacks(t, "the error", err.Error(), "secret")
		}
	}
	_, err := paged.NewHTTPSource[int]("source.invalid/search?api_key=secret-key", paged.HTTPSourceOptions{})
	kit.Lacks(t, "the error", err.Error(), "secret")
}
