package paged

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/cortado-cache/cortado/internal/check"
)

// HandlerOptions configure [NewHandler]. The zero value is ready to use.
type HandlerOptions struct {
	ForwardHeaders  []string // the request headers that go on to HTTP sources
	DefaultPageSize int      // for a request with no pageSize; 0 means 10, or MaxPageSize if less
	Platform        string   // to report for a request with no platform; "" means "aws"
}

// NewHandler returns a handler that answers /search from cache, or an error that
// names the bad option. The parameters other than page, pageSize and snapshot are
// the query, URL-encoded in order of name.
//
// user returns who has made a request, or "" to refuse it. Requests with the same
// user share snapshots, so it must cover everything that decides what they may see.
//
// A failure has one of these statuses:
//
//	400  a parameter is malformed, repeated or out of range; the body names it
//	401  user returned ""
//	405  the method is not GET or HEAD
//	410  the named snapshot has gone
//	500  an item cannot be encoded as JSON
//	502  the fetch failed; the body names the source and any limit, and OnError gets the cause
//	503  the cache is closed
//	504  the request's context ended first
func NewHandler[T any](cache *Cache[T], user func(*http.Request) string, opts HandlerOptions) (http.Handler, error) {
	if cache == nil {
		return nil, errors.New("paged: cache must not be nil")
	}
	most := cache.opts.MaxPageSize
	if err := check.First("paged",
		check.That(user != nil, "user must not be nil"),
		check.NotNegative("DefaultPageSize", opts.DefaultPageSize),
		check.That(opts.DefaultPageSize <= most, "DefaultPageSize (%d) must not be above MaxPageSize (%d)", opts.DefaultPageSize, most),
	); err != nil {
		return nil, err
	}
	opts.ForwardHeaders = slices.Clone(opts.ForwardHeaders)
	opts.DefaultPageSize = cmp.Or(opts.DefaultPageSize, min(10, most))
	opts.Platform = cmp.Or(opts.Platform, "aws")
	return &handler[T]{cache, user, opts}, nil
}

type handler[T any] struct {
	cache *Cache[T]
	user  func(*http.Request) string
	opts  HandlerOptions
}

func (h *handler[T]) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store") // a reply is for one user
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "paged: the method must be GET or HEAD", http.StatusMethodNotAllowed)
		return
	}
	user := h.user(r)
	if user == "" {
		http.Error(w, "paged: the request has no user", http.StatusUnauthorized)
		return
	}
	req, params, err := h.parse(user, r.URL.RawQuery)
	if err != nil {
		http.Error(w, "paged: "+err.Error(), http.StatusBadRequest)
		return
	}
	forward := make(http.Header)
	for _, name := range h.opts.ForwardHeaders {
		if values := r.Header.Values(name); len(values) > 0 {
			forward[http.CanonicalHeaderKey(name)] = values
		}
	}
	page, err := h.cache.Page(WithHeader(r.Context(), forward), req)
	if err != nil {
		h.fail(w, r, err)
		return
	}
	body, err := json.Marshal([]resultSet[T]{{
		TotalMatches: page.Total,
		PageNumber:   req.Page,
		PageSize:     req.Size,
		Platform:     cmp.Or(params.Get("platform"), h.opts.Platform),
		Query:        params.Get("q"),
		Results:      page.Items,
		Snapshot:     page.Snapshot,
		Partial:      page.Partial,
	}})
	if err != nil {
		h.cache.report(fmt.Errorf("paged: encoding a page: %w", err))
		http.Error(w, "paged: the page could not be encoded", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(body) // it fails only if the client has gone
}

func (h *handler[T]) parse(user, rawQuery string) (req Request, params url.Values, err error) {
	params, err = url.ParseQuery(rawQuery)
	if err != nil {
		return req, nil, fmt.Errorf("%.40s must be URL-encoded: %w", malformed(rawQuery), err)
	}
	for _, name := range []string{pageParam, sizeParam, snapshotParam} {
		if len(params[name]) > 1 {
			return req, nil, fmt.Errorf("%s must be given at most once", name)
		}
	}
	req.Page, err = number(params, pageParam, 1, math.MaxInt)
	if err != nil {
		return req, nil, err
	}
	req.Size, err = number(params, sizeParam, h.opts.DefaultPageSize, h.cache.opts.MaxPageSize)
	if err != nil {
		return req, nil, err
	}
	req.User, req.Snapshot = user, params.Get(snapshotParam)
	dropPaging(params)
	req.Query = params.Encode()
	return req, params, nil
}

// malformed returns the name of the first parameter that cannot be parsed.
func malformed(rawQuery string) string {
	for pair := range strings.SplitSeq(rawQuery, "&") {
		if _, err := url.ParseQuery(pair); err != nil {
			name, _, _ := strings.Cut(pair, "=")
			return name
		}
	}
	return "the parameters"
}

func number(params url.Values, name string, absent, most int) (int, error) {
	if !params.Has(name) {
		return absent, nil
	}
	n, err := strconv.Atoi(params.Get(name))
	if err != nil || n < 1 || n > most {
		return 0, fmt.Errorf("%s must be a whole number from 1 to %d, got %.40q", name, most, params.Get(name))
	}
	return n, nil
}

// fail answers with the status for err. The cause of a failed fetch can hold
// addresses and stacks, so the client gets an outline and OnError gets the rest.
func (h *handler[T]) fail(w http.ResponseWriter, r *http.Request, err error) {
	var source *SourceError
	fromSource := errors.As(err, &source)
	switch {
	case fromSource: // whatever it wraps, it is not this client's doing
	case errors.Is(err, ErrBadRequest):
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	case errors.Is(err, ErrSnapshotGone):
		http.Error(w, ErrSnapshotGone.Error(), http.StatusGone)
		return
	case h.cache.closed.Load():
		http.Error(w, "paged: the cache is closed", http.StatusServiceUnavailable)
		return
	case r.Context().Err() != nil:
		http.Error(w, "paged: the request ended before the fetch did", http.StatusGatewayTimeout)
		return
	}
	outline := "paged: the fetch failed"
	if fromSource {
		outline = fmt.Sprintf("paged: source %q failed", source.Source)
	}
	var limit limitError
	if errors.As(err, &limit) {
		outline += ": " + string(limit)
	}
	h.cache.report(err)
	http.Error(w, outline, http.StatusBadGateway)
}
