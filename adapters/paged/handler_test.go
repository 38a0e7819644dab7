package paged_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/benbjohnson/clock"

	"github.com/cortado-cache/cortado/adapters/paged"
	kit "github.com/cortado-cache/cortado/internal/testkit"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func userOf(r *http.Request) string { return r.Header.Get("X-User") }

func handle[T any](t *testing.T, c *paged.Cache[T], opts paged.HandlerOptions) http.Handler {
	t.Helper()
	h, err := paged.NewHandler(c, userOf, opts)
	is(t, err, nil)
	return h
}

// answers checks the reply to ann's request, and returns its body.
func answers(t *testing.T, h http.Handler, query string, status int, part string) string {
	t.Helper()
	r, w := httptest.NewRequest(http.MethodGet, "/search?"+query, nil), httptest.NewRecorder()
	r.Header.Set("X-User", "ann")
	r.Header.Set("X-Private", "secret")
	h.ServeHTTP(w, r)
	if w.Code != status || !strings.Contains(w.Body.String(), part) || w.Header().Get("Cache-Control") != "no-store" {
		t.Fatalf("%s gave %d %s %v, want %d with %s", query, w.Code, w.Body, w.Header(), status, part)
	}
	return w.Body.String()
}

func TestHandlerSpeaksSearch(t *testing.T) {
	c := open(t, versions(12), paged.Options[int]{Clock: clock.NewMock()})
	h := handle(t, c, paged.HandlerOptions{})
	name := reads(t, c, ask(1, 1), 100).Snapshot
	want := `[{"totalMatches":12,"pageNumber":2,"pageSize":3,"platform":"aws","query":"web","results":[103,104,105],"snapshot":"` + name + `"}]`
	equal(t, "the reply", answers(t, h, "pageSize=3&q=web&page=2&snapshot="+name, http.StatusOK, ""), want)
	answers(t, h, "q=web", http.StatusOK, `"pageNumber":1,"pageSize":10,`)
	answers(t, h, "q=web&page="+strconv.Itoa(math.MaxInt), http.StatusOK, `"results":[]`)
	answers(t, h, "q=%3Cb%3E&platform=gce", http.StatusOK, `"platform":"gce","query":"\u003cb\u003e"`)
}

func TestPagingParametersAreNotPartOfTheQuery(t *testing.T) {
	var queries []string
	h := handle(t, open(t, func(_ context.Context, _, query string) ([]int, error) {
		queries = append(queries, query)
		return run(0, 99), nil
	}, paged.Options[int]{}), paged.HandlerOptions{})
	for _, query := range []string{"q=a+b&type=x", "type=x&page=2&q=a%20b", "pageSize=7&q=a+b&snapshot=&type=x", "q=a+b%26type%3Dx"} {
		answers(t, h, query, http.StatusOK, "")
	}
	same(t, queries, "q=a+b&type=x", "q=a+b%26type%3Dx")
}

func TestBadParameterIsA400ThatNamesIt(t *testing.T) {
	c := open(t, versions(1), paged.Options[int]{MaxPageSize: 5})
	h := handle(t, c, paged.HandlerOptions{})
	for _, name := range []string{"page", "pageSize"} {
		for _, value := range []string{"0", "-1", "", "x", "1.5", "99999999999999999999", "1&" + name + "=2", "%zz", "1;x"} {
			answers(t, h, "q=web&"+name+"="+value, http.StatusBadRequest, " "+name+" must")
		}
	}
	answers(t, h, "pageSize=6", http.StatusBadRequest, "pageSize must be a whole number from 1 to 5")
	answers(t, h, "snapshot=a&snapshot=b", http.StatusBadRequest, "snapshot must")
	answers(t, h, "q=%zz", http.StatusBadRequest, "q must")
	answers(t, h, "q="+strings.Repeat("x", 16<<10), http.StatusBadRequest, "Query")
	equal(t, "snapshots", c.Stats().Entries, 0)
	answers(t, h, "", http.StatusOK, `"pageSize":5`)
}

func TestHandlerRefusals(t *testing.T) {
	c := open(t, versions(1), paged.Options[int]{})
	h := handle(t, c, paged.HandlerOptions{})
	for method, want := range map[string]int{http.MethodGet: http.StatusUnauthorized, http.MethodPost: http.StatusMethodNotAllowed} {
		w := httptest.NewRecorder()
		h.ServeHTTP(w, httptest.NewRequest(method, "/search", nil))
		equal(t, "the status of a "+method+" with no user", w.Code, want)
	}
	answers(t, h, "snapshot=old", http.StatusGone, "start again")
	equal(t, "snapshots", c.Stats().Entries, 0)
	is(t, c.Close(), nil)
	answers(t, h, "", http.StatusServiceUnavailable, "closed")

	nan := func(context.Context, string, string) ([]float64, error) { return []float64{math.NaN()}, nil }
	answers(t, handle(t, open(t, nan, paged.Options[float64]{OnError: func(error) {}}), paged.HandlerOptions{}), "", http.StatusInternalServerError, "encoded")

	_, err := paged.NewHandler(c, nil, paged.HandlerOptions{})
	mentions(t, err, "user must")
	_, err = paged.NewHandler[int](nil, userOf, paged.HandlerOptions{})
	mentions(t, err, "cache must")
	_, err = paged.NewHandler(c, userOf, paged.HandlerOptions{DefaultPageSize: 10_001})
	mentions(t, err, "DefaultPageSize (10001) must not be above MaxPageSize")
}

func TestFailedSourceIsA502(t *testing.T) {
	var reported error
	through := func(opts gathering, sources ...source) http.Handler {
		return handle(t, open(t, gatherer(t, opts, sources...), paged.Options[int]{OnError: func(err error) { reported = err }}), paged.HandlerOptions{})
	}
	body := answers(t, through(gathering{}, failing("east", down)), "", http.StatusBadGateway, `source "east" failed`)
	kit.Lacks(t, "the reply", body, errOrigin.Error())
	is(t, reported, errOrigin)

	answers(t, through(gathering{}, failing("east", func(context.Context) error { return paged.ErrSnapshotGone })), "", http.StatusBadGateway, "east")
	large := httpSource[int](t, replying(t, "[    ]"), paged.HTTPSourceOptions{Name: "west", MaxReplyBytes: 5})
	answers(t, through(gathering{}, large), "", http.StatusBadGateway, `source "west" failed: a reply is longer than MaxReplyBytes (5)`)
	answers(t, through(gathering{Partial: true}, large, listing(0, 1)), "", http.StatusOK, `"partial":true`)
}

func TestOnlyTheChosenHeadersGoOn(t *testing.T) {
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `[{"totalMatches":2,"results":[%q,%q]}]`, userOf(r), r.Header.Get("X-Private"))
	})
	c := open(t, gatherer(t, paged.GatherOptions[string]{}, httpSource[string](t, address, paged.HTTPSourceOptions{})), paged.Options[string]{})
	answers(t, handle(t, c, paged.HandlerOptions{ForwardHeaders: []string{"x-user", "X-Absent"}}), "", http.StatusOK, `"results":["ann",""]`)
}

// A changing source gives every item a new version with each request, and
// remembers what it has served to whom.
type changing struct {
	name    string
	size    int
	version atomic.Int64

	mu     sync.Mutex
	served map[string][]string
	walks  map[string]int
}

func (s *changing) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	page, _ := strconv.Atoi(r.FormValue("page"))
	size, _ := strconv.Atoi(r.FormValue("pageSize"))
	user, version := userOf(r), s.version.Add(1)
	var items []string
	for _, i := range slice(run(0, s.size), page, size) {
		items = append(items, fmt.Sprintf("%s/%s/%d@%d", user, s.name, i, version))
	}
	s.mu.Lock()
	s.served[user] = append(s.served[user], items...)
	if page == 1 {
		s.walks[user]++
	}
	s.mu.Unlock()
	_ = json.NewEncoder(w).Encode([]map[string]any{{"totalMatches": s.size, "results": items}})
}

// readAll pages through address as a client does, passing the name back or not.
func readAll(ctx context.Context, address, user string, size int, named bool) (items []string, err error) {
	for page, snapshot := 1, ""; ; page++ {
		r, err := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("%s/search?q=web&page=%d&pageSize=%d&snapshot=%s", address, page, size, snapshot), nil)
		if err != nil {
			return nil, err
		}
		r.Header.Set("X-User", user)
		reply, err := http.DefaultClient.Do(r)
		if err != nil {
			return nil, err
		}
		body, _ := io.ReadAll(reply.Body)
		_ = reply.Body.Close()
		var sets [1]struct {
			TotalMatches int
			Results      []string
			Snapshot     string
		}
		if err := json.Unmarshal(body, &sets); err != nil {
			return nil, fmt.Errorf("%s: %s", reply.Status, body)
		}
		if items = append(items, sets[0].Results...); len(items) >= sets[0].TotalMatches {
			return items, nil
		}
		if named {
			snapshot = sets[0].Snapshot
		}
	}
}

func TestFiftyUsersPageThroughChangingSources(t *testing.T) {
	slow.Test(t)
	for name, backend := range factories[string]() {
		t.Run(name, func(t *testing.T) {
			var origins []*changing
			var sources []paged.Source[string]
			for i, size := range []int{45, 20, 33} {
				origin := &changing{name: strconv.Itoa(i), size: size, served: map[string][]string{}, walks: map[string]int{}}
				origins = append(origins, origin)
				sources = append(sources, httpSource[string](t, serve(t, origin.ServeHTTP)+"/search", paged.HTTPSourceOptions{}))
			}
			// On a clock that stands still, a slow machine expires nothing.
			c := open(t, gatherer(t, paged.GatherOptions[string]{PageSize: 20}, sources...), paged.Options[string]{Backend: backend, Clock: clock.NewMock()})
			front := serve(t, handle(t, c, paged.HandlerOptions{ForwardHeaders: []string{"X-User"}}).ServeHTTP)

			var users sync.WaitGroup
			for i := range 50 {
				users.Go(func() {
					user := "user" + strconv.Itoa(i)
					got, err := readAll(t.Context(), front, user, 10+i, i%2 == 0)
					var want []string
					for _, origin := range origins {
						origin.mu.Lock()
						want = append(want, origin.served[user]...)
						if walks := origin.walks[user]; walks != 1 {
							t.Errorf("source %s was walked %d times for %s", origin.name, walks, user)
						}
						origin.mu.Unlock()
					}
					if err != nil || len(got) != 98 || !slices.Equal(got, want) {
						t.Errorf("%s read %v, %v; want %v", user, got, err, want)
					}
				})
			}
			users.Wait()
		})
	}
}
