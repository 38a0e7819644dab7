package paged

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/cortado-cache/cortado/internal/check"
)

// HTTPSourceOptions configure [NewHTTPSource]. The zero value is ready to use.
type HTTPSourceOptions struct {
	Name          string       // as Source.Name
	Client        *http.Client // nil means http.DefaultClient; it is copied
	MaxReplyBytes int64        // in one page, after decompression; 0 means 16 MiB
}

type headerKey struct{}

// WithHeader returns a context under which HTTP sources send header, such as a
// caller's credentials. A handler does this for its ForwardHeaders.
func WithHeader(ctx context.Context, header http.Header) context.Context {
	return context.WithValue(ctx, headerKey{}, header.Clone())
}

// NewHTTPSource returns a source that reads the /search endpoint at address, or
// an error that names the bad option.
//
// A query is the URL-encoded parameters, such as "q=web&type=instances". It cannot
// override those in address. The source learns who the user is only through
// [WithHeader]. A redirect to another scheme, host or port is an error, so the
// headers go nowhere else. Its errors leave out the query, and the parameters and user in address.
func NewHTTPSource[T any](address string, opts HTTPSourceOptions) (Source[T], error) {
	endpoint, err := url.Parse(address)
	if err != nil { // whose message would repeat any password
		return Source[T]{}, fmt.Errorf("paged: address must be a URL: %w", errors.Unwrap(err))
	}
	fixed, err := url.ParseQuery(endpoint.RawQuery)
	if err := check.First("paged",
		check.That((endpoint.Scheme == "http" || endpoint.Scheme == "https") && endpoint.Host != "",
			"address must be an http or https URL, got %q", withoutSecrets(endpoint.Redacted())),
		check.That(err == nil, "address must have well-formed parameters: %v", err),
		check.NotNegative("MaxReplyBytes", opts.MaxReplyBytes),
	); err != nil {
		return Source[T]{}, err
	}
	s := &httpSource[T]{
		endpoint: *endpoint,
		fixed:    fixed,
		client:   confine(*cmp.Or(opts.Client, http.DefaultClient)),
		maxBytes: min(cmp.Or(opts.MaxReplyBytes, 16<<20), math.MaxInt64-1),
	}
	return Source[T]{Name: opts.Name, Page: func(ctx context.Context, req Request) (Page[T], error) {
		page, err := s.page(ctx, req)
		return page, redact(err)
	}}, nil
}

// confine returns client with redirects kept to the first origin. Package http
// would hold back only the few headers that it knows to be secret.
func confine(client http.Client) *http.Client {
	then := client.CheckRedirect
	client.CheckRedirect = func(req *http.Request, via []*http.Request) error {
		switch from := via[0].URL; {
		case req.URL.Scheme != from.Scheme || !strings.EqualFold(req.URL.Host, from.Host):
			return errors.New("refused a redirect to another scheme, host or port")
		case then != nil:
			return then(req, via)
		case len(via) >= 10:
			return errors.New("stopped after 10 redirects")
		}
		return nil
	}
	return &client
}

type httpSource[T any] struct {
	endpoint url.URL
	fixed    url.Values
	client   *http.Client
	maxBytes int64
}

func (s *httpSource[T]) page(ctx context.Context, req Request) (Page[T], error) {
	out, err := s.request(ctx, req)
	if err != nil {
		return Page[T]{}, err
	}
	reply, err := s.client.Do(out)
	if err != nil {
		return Page[T]{}, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return Page[T]{}, fmt.Errorf("the reply has status %d", reply.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(reply.Body, s.maxBytes+1))
	if err != nil {
		return Page[T]{}, fmt.Errorf("reading the reply: %w", err)
	}
	if int64(len(body)) > s.maxBytes {
		return Page[T]{}, overLimit("a reply is longer than MaxReplyBytes (%d)", s.maxBytes)
	}
	return decode[T](body)
}

func (s *httpSource[T]) request(ctx context.Context, req Request) (*http.Request, error) {
	params, err := url.ParseQuery(req.Query)
	if err != nil {
		return nil, fmt.Errorf("the query is not URL-encoded parameters: %w", err)
	}
	maps.Copy(params, s.fixed)
	dropPaging(params)
	params.Set(pageParam, strconv.Itoa(req.Page))
	params.Set(sizeParam, strconv.Itoa(req.Size))
	if req.Snapshot != "" {
		params.Set(snapshotParam, req.Snapshot)
	}
	target := s.endpoint
	target.RawQuery = params.Encode()
	out, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return nil, err
	}
	if header, _ := ctx.Value(headerKey{}).(http.Header); header != nil {
		out.Header = header.Clone()
	}
	out.Header.Set("Accept", "application/json")
	out.Header.Del("Accept-Encoding") // or the transport would not decompress
	return out, nil
}

// decode reads only the fields that it needs, so that the types of the others are
// the source's business.
func decode[T any](body []byte) (Page[T], error) {
	var sets []struct {
		TotalMatches *int
		Results      []T
		Snapshot     string
		Partial      bool
	}
	switch err := json.Unmarshal(body, &sets); {
	case err != nil:
		return Page[T]{}, fmt.Errorf("the reply is not a /search result: %w", err)
	case sets != nil && len(sets) == 0: // a source with nothing to search
		return Page[T]{}, nil
	case len(sets) != 1 || sets[0].TotalMatches == nil && sets[0].Results == nil:
		return Page[T]{}, errors.New("the reply is not an array of one object with totalMatches and results")
	}
	set, total := sets[0], -1
	if set.TotalMatches != nil {
		total = *set.TotalMatches
	}
	return Page[T]{Items: set.Results, Total: total, Snapshot: set.Snapshot, Partial: set.Partial}, nil
}
